"""Real nodes, worked on in parallel by Nornir."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from threading import Event, Lock
from typing import TypeVar

from nornir.core import Nornir, inventory
from nornir.core.task import Task
from nornir.plugins.runners import ThreadedRunner

from keyturn.rollover.errors import FleetError, NodeError, refuse_if
from keyturn.rollover.inventory.hosts import Host
from keyturn.rollover.model import ChainInfo, FleetView, NodeView
from keyturn.rollover.netconf.server import Server
from keyturn.rollover.netconf.ssh import Dialler
from keyturn.rollover.run import Edits

_Result = TypeVar("_Result")
_LOCK_POLL = 0.25
_HELD = ("lock-denied", "in-use", "resource-denied")


class NetconfNodes:
    """Sessions are opened by `connect`, and kept until `close`."""

    def __init__(self, hosts: Sequence[Host], workers: int, lock_wait: float) -> None:
        # The order of locking, which must not depend on what an inventory calls a node.
        ordered = sorted(hosts, key=lambda host: (host.address, host.port))
        self._hosts = {host.name: host for host in hosts}
        self._lock_order = [host.name for host in ordered]
        self._runner, self._lock_wait = ThreadedRunner(workers), lock_wait
        self._dialler = Dialler()
        self._servers: dict[str, Server] = {}

    def _each(
        self, names: Collection[str], work: Callable[[str], _Result]
    ) -> tuple[dict[str, _Result], dict[str, NodeError]]:
        """Do something for each node, and return the results and the failures in order."""
        results: dict[str, _Result] = {}
        failures: dict[str, NodeError] = {}
        faults: list[Exception] = []
        abandoned = Event()

        def task(task: Task) -> None:
            try:
                if not abandoned.is_set():
                    results[task.host.name] = work(task.host.name)
            except NodeError as error:
                failures[task.host.name] = error
            except Exception as error:
                # Nornir would log it, and the text of an unforeseen error may quote a secret.
                faults.append(error)

        hosts = inventory.Hosts({name: inventory.Host(name) for name in names})
        try:
            if hosts:
                Nornir(inventory.Inventory(hosts), runner=self._runner).run(task)
        finally:
            abandoned.set()
        if faults:
            raise faults[0]
        return (
            {name: results[name] for name in names if name in results},
            {name: failures[name] for name in names if name in failures},
        )

    def _all(self, names: Collection[str], work: Callable[[Server], _Result]) -> list[_Result]:
        results, failures = self._each(names, lambda name: work(self._servers[name]))
        refuse_if(failures.values())
        return list(results.values())

    def connect(self) -> list[NodeError]:
        """Open the sessions that are not open. A node that fails is left out until next time."""
        alive = {name: server for name, server in self._servers.items() if server.connected}
        missing = [name for name in self._hosts if name not in alive]
        for name in self._servers.keys() - alive.keys():
            self._servers[name].close()
        opened, failures = self._each(missing, lambda n: Server(self._hosts[n], self._dialler))
        alive |= opened
        self._servers = {name: alive[name] for name in self._hosts if name in alive}
        return list(failures.values())

    def close(self) -> None:
        for server in self._servers.values():
            server.close()

    @contextmanager
    def locked(self) -> Iterator[None]:
        try:
            self._lock()
            yield
        except KeyboardInterrupt:
            self.close()  # Requests may be under way. Ending a session frees its locks.
            raise
        finally:
            self._all(self._servers, Server.unlock)

    def _lock(self) -> None:
        """Ask for all locks at once, but wait for one while holding only those before it."""
        waiting = [name for name in self._lock_order if name in self._servers]
        deadline, batch = time.monotonic() + self._lock_wait, 1
        while waiting:
            asked = waiting[:batch]
            _, failures = self._each(asked, lambda name: self._servers[name].lock())
            if not failures:
                waiting, batch = waiting[batch:], len(waiting)
                continue
            refuse_if(str(error) for error in failures.values() if error.tag not in _HELD)
            if time.monotonic() >= deadline:
                advice = f"Waited {self._lock_wait:g} s. Try again when the other work is finished."
                raise FleetError(*map(str, failures.values()), advice)
            first = asked.index(next(iter(failures)))
            self._all(asked[first:], Server.unlock)
            waiting, batch = waiting[first:], 1
            time.sleep(_LOCK_POLL)

    def read(self, chain: str, secrets: bool = False) -> FleetView:
        return _fleet(chain, self._all(self._servers, lambda server: server.read(chain, secrets)))

    def survey(self, chain: str | None) -> tuple[list[FleetView], list[NodeError]]:
        """Read one chain or all, with secrets, from the nodes that answer.

        If there is none, the one view is of an absent chain with no name.
        """
        read, failures = self._each(self._servers, lambda n: self._servers[n].read(chain, True))
        names = sorted({name for views in read.values() for name in views} - {""}) or [""]
        fleets = [_fleet(name, read.values()) for name in names] if read else []
        return fleets, list(failures.values())

    def rehearse(self, edits: Edits) -> None:
        self._all(edits, lambda server: server.rehearse(*edits[server.host.name]))

    def write(self, edits: Edits, done: Callable[[str, NodeError | None], None]) -> None:
        turn = Lock()

        def write(name: str) -> None:
            failure = None
            try:
                self._servers[name].write(*edits[name])
            except NodeError as error:
                failure = error
            with turn:
                done(name, failure)

        self._each(edits, write)

    def save(self, names: Collection[str]) -> None:
        self._all([name for name in names if self._servers[name].has_startup], Server.save)

    def now(self) -> float:
        return time.time()

    def sleep(self, seconds: float) -> None:
        time.sleep(seconds)


def _fleet(chain: str, read: Collection[dict[str, NodeView]]) -> FleetView:
    absent = ChainInfo(chain, exists=False)
    return FleetView(tuple(each.get(chain) or replace(each[""], chain=absent) for each in read))
