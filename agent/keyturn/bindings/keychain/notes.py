"""What is stored about a chain beside its configuration, so that it outlives the process."""

import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from keyturn.bindings.keychain.config import ChainChanges

_MODIFIED = "key-chain/modified/"
_SENT = "key-chain/sent/"


@dataclass(frozen=True, slots=True)
class Sent:
    """The key that a chain last sent, and when each of its keys was first sent."""

    last: int | None = None
    first: Mapping[int, float] = field(default_factory=dict)

    def encode(self) -> str:
        return json.dumps([self.last, list(self.first.items())])

    @classmethod
    def decode(cls, note: str) -> "Sent":
        last, first = json.loads(note)
        return cls(last, dict(first))


_NOTHING_SENT = Sent()


class Notes:
    def __init__(
        self, stored: Mapping[str, str], save: Callable[[Mapping[str, str | None]], None]
    ) -> None:
        self._stored, self._save = stored, save
        self._lock = threading.Lock()
        self._sent = {
            name.removeprefix(_SENT): Sent.decode(note)
            for name, note in stored.items()
            if name.startswith(_SENT)
        }

    def modified(self, chain: str) -> float | None:
        """Return when a chain was last edited, as stored."""
        note = self._stored.get(_MODIFIED + chain)
        return None if note is None else float(note)

    def sent(self, chain: str) -> Sent:
        return self._sent.get(chain, _NOTHING_SENT)

    def ever_sent(self) -> list[str]:
        return list(self._sent)

    def last_sent(self) -> dict[str, int]:
        return {chain: sent.last for chain, sent in self._sent.items() if sent.last is not None}

    def record_sent(self, chain: str, key_id: int, time: float) -> None:
        with self._lock:
            known = self.sent(chain)
            if known.last != key_id:
                self._sent[chain] = sent = Sent(key_id, {key_id: time, **known.first})
                self._save({_SENT + chain: sent.encode()})

    def for_commit(self, changes: ChainChanges) -> dict[str, str | None]:
        """Return the notes to store in the same transaction as the changes."""
        notes: dict[str, str | None] = {}
        for name, configured in changes.chains.items():
            if configured is None:
                notes[_MODIFIED + name] = None
            elif configured.modified != self.modified(name):
                notes[_MODIFIED + name] = repr(configured.modified)
        for name, sent in self._revised(changes).items():
            notes[_SENT + name] = sent.encode() if sent else None
        return notes

    def apply(self, changes: ChainChanges) -> list[str]:
        """Take in a commit, and return the chains from which it deletes the key last sent."""
        with self._lock:
            revised = self._revised(changes)
            for name, sent in revised.items():
                if sent is None:
                    del self._sent[name]
                else:
                    self._sent[name] = sent
            return [name for name in revised if self.sent(name).last is None]

    def _revised(self, changes: ChainChanges) -> dict[str, Sent | None]:
        """A deleted key leaves nothing for a later one of its id. A new secret is a new key."""
        revised: dict[str, Sent | None] = {}
        for name, configured in changes.chains.items():
            if (known := self._sent.get(name)) is None:
                continue
            if configured is None:
                revised[name] = None
                continue
            keys = configured.chain.keys
            first = {
                key_id: configured.modified if (name, key_id) in changes.renewed else time
                for key_id, time in known.first.items()
                if key_id in keys
            }
            if first != known.first:
                revised[name] = Sent(known.last if known.last in first else None, first)
        return revised
