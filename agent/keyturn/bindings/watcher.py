"""The thread that notices what time and commits do to chains, and says so."""

import heapq
import json
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from math import inf

from keyturn.bindings.chain_config import Chains
from keyturn.bindings.notes import Notes
from keyturn.bindings.notifications import Notifications
from keyturn_datapath.keychain import format_time
from keyturn_datapath.keychain.watch import (
    ChainEvent,
    KeyExpiring,
    NoValidKey,
    Observation,
    SendKeyMoved,
    observe,
)
from keyturn_datapath.rift.events import AdjacencyChanged, Event, SendKeyChanged

log = logging.getLogger("keyturn.keys")

# The wall clock can step at any time, so no sleep is longer than this.
_LONGEST_SLEEP = 1.0
# The pause in which one change of key on many links gathers into one notification.
_GATHERING = 0.02
# A load of more new chains than this reports, of what is wrong from the start, only those in use.
_FEW_CHAINS = 20


class Watcher:
    """Has a thread of its own: a pass over a long chain must delay no request."""

    def __init__(
        self,
        chains: Chains,
        notes: Notes,
        notifications: Notifications,
        signs_packets: Callable[[str], bool],
    ) -> None:
        self._chains, self._notes, self._notifications = chains, notes, notifications
        self._signs_packets = signs_packets
        self._seen: dict[str, Observation] = {}
        self._deadlines: list[tuple[float, str]] = []
        self._lock = threading.Lock()
        self._edited: set[str] = set()
        self._key_changes: list[SendKeyChanged] = []
        self._stirred = threading.Event()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="key-watch", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def stop(self) -> None:
        self._stopping.set()
        self._stirred.set()
        if self._thread.is_alive():
            self._thread.join()

    def chains_edited(self, names: Iterable[str]) -> None:
        with self._lock:
            self._edited.update(names)
        self._stirred.set()

    def router_event(self, event: Event) -> None:
        """Take an event from the router, on its thread and without blocking it."""
        if isinstance(event, SendKeyChanged):
            # At once, as a later commit may delete the key before this thread's next turn.
            if event.new_key_id and event.key_chain is not None:
                self._notes.record_sent(event.key_chain, event.new_key_id, event.time)
            with self._lock:
                self._key_changes.append(event)
            self._stirred.set()
        elif isinstance(event, AdjacencyChanged):
            self._notifications.adjacency_changed(event)
        else:
            self._notifications.authentication_failed(event)

    def _run(self) -> None:
        last_look = -inf
        while not self._stopping.is_set():
            due = self._deadlines[0][0] if self._deadlines else inf
            if self._stirred.wait(min(due - time.time(), _LONGEST_SLEEP)):
                self._stopping.wait(_GATHERING)
            self._stirred.clear()
            now = time.time()
            try:
                self._turn(now, stepped_back=now < last_look)
            except Exception:
                log.exception("Watching the key chains met an internal error")
            last_look = now

    def _turn(self, now: float, stepped_back: bool) -> None:
        with self._lock:
            names, self._edited = self._edited, set()
            key_changes, self._key_changes = self._key_changes, []
        self._announce(key_changes)
        if stepped_back:
            names.update(self._seen)
        while self._deadlines and self._deadlines[0][0] <= now:
            names.add(heapq.heappop(self._deadlines)[1])
        is_bulk = sum(name not in self._seen for name in names) > _FEW_CHAINS
        for name in sorted(names):
            if not self._stopping.is_set():
                self._look_at(name, now, is_bulk)
        if len(self._deadlines) > 2 * len(self._seen) + 64:
            self._deadlines = sorted((seen.until, name) for name, seen in self._seen.items())

    def _announce(self, key_changes: Iterable[SendKeyChanged]) -> None:
        groups: defaultdict[tuple[object, ...], list[SendKeyChanged]] = defaultdict(list)
        for each in key_changes:
            move = each.old_key_chain, each.old_key_id, each.key_chain, each.new_key_id
            groups[move].append(each)
        for senders in groups.values():
            change = senders[0]
            # Going unsigned is told of the chain that was left.
            chain = change.old_key_chain if change.key_chain is None else change.key_chain
            if chain is None:
                continue
            ids = _ids(change.old_key_id, change.new_key_id)
            log.info("send-key-changed key-chain=%s from=%s to=%s", _quoted(chain), *ids)
            self._notifications.signing_changed(chain, senders)

    def _look_at(self, name: str, now: float, is_bulk: bool) -> None:
        previous = self._seen.pop(name, None)
        configured = self._chains.by_name.get(name)
        if configured is None:
            return
        last_sent = self._notes.sent(name).last
        seen, events = observe(
            configured.chain, previous, now, configured.expiry_warning, last_sent
        )
        self._seen[name] = seen
        if seen.until < inf:
            heapq.heappush(self._deadlines, (seen.until, name))
        in_use = bool(events) and self._signs_packets(name)
        if previous is None and is_bulk and not in_use:
            return
        for event in events:
            # The router reports its own send keys, which named ids may hold against lifetimes.
            if not (in_use and isinstance(event, SendKeyMoved)):
                self._notifications.chain_event(name, event)
            if in_use:
                _warn(name, event)


def _quoted(name: str) -> str:
    return json.dumps(name, ensure_ascii=False)


def _ids(*key_ids: int | None) -> list[int | str]:
    return ["none" if key_id is None else key_id for key_id in key_ids]


def _warn(chain: str, event: ChainEvent) -> None:
    if isinstance(event, NoValidKey):
        log.warning("no-valid-key key-chain=%s kept=%s", _quoted(chain), *_ids(event.kept_key_id))
    elif isinstance(event, KeyExpiring) and event.next_key_id is None:
        text = "last-key-expiring key-chain=%s key-id=%s expires=%s"
        log.warning(text, _quoted(chain), event.key_id, format_time(event.expires))
