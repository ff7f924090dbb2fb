"""The thread that keeps one daemon holding what it should. Nothing else ever waits for a daemon."""

import logging
import secrets
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace

from keyturn.bindings.daemons.daemon import (
    Daemon,
    DaemonError,
    FoundKeys,
    Link,
    LinkFacts,
    Wanted,
    version_number,
)
from keyturn.platforms.daemons import Protocol, Version
from keyturn.platforms.timetable import timetable
from keyturn_common.logs import Quoted, log_event, log_fault
from keyturn_datapath.keychain import KeyChain, Secret, Use

log = logging.getLogger("keyturn.daemons")
#: How often all is read back, and how often a restart is looked for in between.
_POLL, _GLANCE = 1.0, 0.1
#: For this long after a change, neighbors are looked at more often.
_EAGER = 2.0


@dataclass(frozen=True, eq=False)
class Binding:
    """A use with its chain. A commit that changes either makes another."""

    use: Use
    chain: KeyChain | None


@dataclass(frozen=True)
class Status:
    """One look at a daemon."""

    version: str | None = None
    error: str | None = "It has not been reached yet."
    held: Mapping[Link, tuple[Binding, Wanted, float]] = field(default_factory=dict)
    """What it was seen to hold, and since when."""
    faults: Mapping[Link, str] = field(default_factory=dict)
    facts: Mapping[Protocol, Mapping[str, LinkFacts]] = field(default_factory=dict)


class Follower:
    """`objection` says why a version cannot take a binding, which then never reaches it."""

    def __init__(
        self,
        name: str,
        daemon: Daemon,
        objection: Callable[[Link, Binding, Version | None], str | None],
        last_sent: Callable[[], Mapping[str, int]],
        on_version: Callable[[], None],
    ) -> None:
        self._name, self._daemon, self._objection = name, daemon, objection
        self._last_sent, self._on_version = last_sent, on_version
        self.bindings: Mapping[Link, Binding] = {}
        self.wanted: Mapping[Link, Wanted] = {}
        self.status = Status()
        self.version: Version | None = None
        """The last that was seen."""
        self._made: dict[Link, tuple[Binding, Version | None, Wanted | str]] = {}
        self._released: dict[Link, Wanted] = {}
        self._unshared = Secret(secrets.token_hex(8).encode())
        self._in_use = threading.Lock()
        self._stirred, self._stopping = threading.Event(), False
        self._eager_until = 0.0
        self._thread = threading.Thread(target=self._run, name=name, daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping = True
        self._stirred.set()
        if self._thread.is_alive():
            self._thread.join(_POLL)

    def follow(self, bindings: Mapping[Link, Binding]) -> None:
        self.bindings, self._eager_until = bindings, time.monotonic() + _EAGER
        self._stirred.set()

    def found_keys(self) -> dict[Link, FoundKeys]:
        with self._in_use:
            return self._daemon.found_keys()

    def _run(self) -> None:
        while not self._stopping:
            self._stirred.clear()
            try:
                with self._in_use:
                    self._note(self._look())
            except Exception as error:
                log_fault(log, f"Looking after {self._name}", error)
                self.status = Status(self.status.version, "The agent failed. Its log says where.")
            due = time.monotonic() + (
                2 * _GLANCE if time.monotonic() < self._eager_until else _POLL
            )
            while not self._stirred.wait(_GLANCE) and time.monotonic() < due:
                with self._in_use:
                    if self._daemon.has_restarted():
                        break
        self._daemon.close()

    def _note(self, status: Status) -> None:
        before, self.status = self.status, status
        old, new = (s.error or next(iter(s.faults.values()), None) for s in (before, status))
        if old != new:
            level, event = (logging.WARNING, "out-of-sync") if new else (logging.INFO, "in-sync")
            log_event(
                log, level, event, {"daemon": self._name} | ({"cause": Quoted(new)} if new else {})
            )

    def _look(self) -> Status:
        bindings = self.bindings
        try:
            version = self._daemon.version()
        except DaemonError as error:
            self._daemon.prepare(self._plan(bindings)[0])
            return Status(None, str(error))
        if (number := version_number(version)) != self.version:
            self.version = number
            self._on_version()
        wanted, faults = self._plan(bindings)
        try:
            faults |= self._daemon.converge(wanted, number)
        except DaemonError as error:
            faults |= dict.fromkeys(wanted, str(error))
        self._released = {link: it for link, it in self._released.items() if link in faults}
        held, before, now = {}, self.status.held, time.time()
        for link in wanted.keys() & bindings.keys() - faults.keys():
            is_same = (
                link in before and before[link][1].timetable.send == wanted[link].timetable.send
            )
            held[link] = bindings[link], wanted[link], before[link][2] if is_same else now
        facts = {}
        for protocol in {link.protocol for link in bindings}:
            with suppress(DaemonError):
                facts[protocol] = self._daemon.facts(protocol)
        return Status(version, None, held, faults, facts)

    def _plan(self, bindings: Mapping[Link, Binding]) -> tuple[dict[Link, Wanted], dict[Link, str]]:
        now, made = time.time(), {}
        alike: dict[object, Wanted | str] = {}
        for link, binding in bindings.items():
            if (chain := binding.chain) is None:
                continue
            was, version, result = self._made.get(link, (None, None, ""))
            is_due = (
                isinstance(result, Wanted)
                and not result.timetable.since <= now < result.timetable.until
            )
            if was is not binding or version != self.version or is_due:
                likeness = (chain.name, link.protocol, binding.use.selection, binding.use.limits)
                if likeness not in alike:
                    alike[likeness] = self._objection(link, binding, self.version) or self._wanted(
                        binding, chain, now
                    )
                result = alike[likeness]
            made[link] = binding, self.version, result
        for link in self.wanted.keys() - made.keys():
            last = self.wanted[link]
            self._released[link] = replace(
                last, timetable=last.timetable.frozen(), is_released=True
            )
        self._made = made
        self.wanted = {link: it for link, (_, _, it) in made.items() if isinstance(it, Wanted)}
        self._released = {link: it for link, it in self._released.items() if link not in made}
        faults = {link: it for link, (_, _, it) in made.items() if isinstance(it, str)}
        return {**self._released, **self.wanted}, faults

    def _wanted(self, binding: Binding, chain: KeyChain, now: float) -> Wanted:
        active = binding.use.selection.active_key
        table = timetable(
            chain, binding.use, now, self._last_sent().get(chain.name), self._unshared
        )
        return Wanted(chain.name, active if isinstance(active, int) else None, table)
