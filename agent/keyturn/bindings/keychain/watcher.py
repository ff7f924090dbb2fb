"""The thread that notices what time and commits do to chains, and says so."""

import heapq
import logging
import threading
import time
from collections import defaultdict
from collections.abc import Iterable
from math import inf

from keyturn.bindings.keychain.changes import SendKeyChange
from keyturn.bindings.keychain.config import Chains
from keyturn.bindings.keychain.consumer import KeyConsumer
from keyturn.bindings.keychain.history import History
from keyturn.bindings.keychain.notes import Notes
from keyturn.bindings.keychain.notifications import Notifications
from keyturn.bindings.keychain.uses import Uses
from keyturn_common.logs import Quoted, log_event, log_fault
from keyturn_datapath.keychain import KeyChain, format_time
from keyturn_datapath.keychain.watch import (
    ChainEvent,
    KeyExpiring,
    NoValidKey,
    Observation,
    SendKeyMoved,
    observe,
)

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
        uses: Uses,
        notes: Notes,
        history: History,
        notifications: Notifications,
    ) -> None:
        self._chains, self._notes, self._notifications = chains, notes, notifications
        self._uses, self._history = uses, history
        self._sending: dict[tuple[KeyConsumer, str], tuple[str, int | None]] = {}
        """The chain and key of each use whose consumer leaves the announcing to this."""
        self._seen: dict[str, Observation] = {}
        self._deadlines: list[tuple[float, str]] = []
        self._lock = threading.Lock()
        self._edited: set[str] = set()
        self._key_changes: list[tuple[KeyConsumer, SendKeyChange]] = []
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

    def announce(self, consumer: KeyConsumer, change: SendKeyChange) -> None:
        # At once, as a later commit may delete the key before this thread's next turn.
        chain = self._chains.by_name.get(change.key_chain or "")
        if chain and change.key_id is not None and change.key_id in chain.chain.keys:
            self._notes.record_sent(chain.chain.name, change.key_id, change.time)
        old = self._chains.by_name.get(change.old_key_chain or "")
        if old and change.old_key_id is not None and change.old_key_id in old.chain.keys:
            self._history.record_left(old.chain.name, change.old_key_id, change.time)
        with self._lock:
            self._key_changes.append((consumer, change))
        self._stirred.set()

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
            except Exception as error:
                log_fault(log, "Watching the key chains", error)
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

    def _announce(self, key_changes: Iterable[tuple[KeyConsumer, SendKeyChange]]) -> None:
        groups: defaultdict[tuple[KeyConsumer, object], list[SendKeyChange]] = defaultdict(list)
        for consumer, each in key_changes:
            move = each.old_key_chain, each.old_key_id, each.key_chain, each.key_id
            groups[consumer, move].append(each)
        for (consumer, _), senders in groups.items():
            change = senders[0]
            # Going unsigned is told of the chain that was left.
            chain = change.old_key_chain if change.key_chain is None else change.key_chain
            if chain is None:
                continue
            fields = {"key-chain": Quoted(chain), "from": change.old_key_id, "to": change.key_id}
            log_event(log, logging.INFO, "send-key-changed", fields)
            more = consumer.describe_senders(chain, senders)
            self._notifications.signing_changed(chain, change, more)

    def _follow_uses(self, chain: KeyChain, now: float, last_sent: int | None) -> None:
        for consumer, use in self._uses.by_chain.get(chain.name, ()):
            if use.signs and not consumer.announces_send_keys:
                key = use.select(chain, now, last_sent).send
                old = self._sending.get((consumer, use.name), (None, None))
                new = self._sending[consumer, use.name] = chain.name, key.id if key else None
                if new != old:
                    self.announce(consumer, SendKeyChange(use.name, now, *new, *old))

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
        self._follow_uses(configured.chain, now, last_sent)
        in_use = bool(events) and self._uses.signs(name)
        if previous is None and is_bulk and not in_use:
            return
        for event in events:
            # Uses have their own send keys, which named ids may hold against lifetimes.
            if not (in_use and isinstance(event, SendKeyMoved)):
                self._notifications.chain_event(name, event)
            if in_use:
                _warn(name, event)


def _warn(chain: str, event: ChainEvent) -> None:
    named = {"key-chain": Quoted(chain)}
    if isinstance(event, NoValidKey):
        log_event(log, logging.WARNING, "no-valid-key", {**named, "kept": event.kept_key_id})
    elif isinstance(event, KeyExpiring) and event.next_key_id is None:
        fields = {**named, "key-id": event.key_id, "expires": format_time(event.expires)}
        log_event(log, logging.WARNING, "last-key-expiring", fields)
