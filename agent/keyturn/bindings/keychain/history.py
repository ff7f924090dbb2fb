"""The life of each key, kept in the store's notes so that it outlasts the key. No secrets."""

import json
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from keyturn.bindings.keychain.config import ChainChanges, Chains, ConfiguredChain
from keyturn.bindings.keychain.notes import Notes
from keyturn.bindings.keychain.uses import Uses
from keyturn.datastore.commit import Cause, Commit
from keyturn.datastore.note_rows import LongNote
from keyturn_datapath.keychain import Key
from keyturn_datapath.keychain.life import Life

MOST_SENT, MOST_UNSENT = 10_000, 1_000
"""Removed keys that are remembered. Those that were never sent cannot push the others out."""

_SINCE, _ADDED, _LEFT = "key-history/since", "key-history/added/", "key-history/left/"
_REMOVED = {True: "key-history/sent/", False: "key-history/unsent/"}

NoteChanges = dict[str, str | None]


class _Addition(NamedTuple):
    """One commit's new keys share one note, which stays for as long as any of them."""

    number: int
    time: float
    user: str | None


@dataclass
class Update:
    """What a commit does to the history. Making it changes nothing."""

    addition: _Addition
    notes: NoteChanges = field(default_factory=dict)
    added: dict[str, list[int]] = field(default_factory=dict)
    gone: list[tuple[str, int]] = field(default_factory=list)
    removed: dict[bool, list[tuple[int, Life]]] = field(default_factory=dict)
    since: float | None = None


class History:
    def __init__(
        self,
        chains: Chains,
        uses: Uses,
        notes: Notes,
        stored: Mapping[str, str],
        save: Callable[[NoteChanges], None],
    ) -> None:
        self._chains, self._uses, self._notes, self._save = chains, uses, notes, save
        self._started = time.time()
        self._is_begun = _SINCE in stored
        self.since = float(stored.get(_SINCE, self._started))
        """No key that was sent after this time is missing."""
        self._origins: dict[str, dict[int, _Addition]] = {}
        self._living: Counter[int] = Counter()
        self._stored_additions = _numbered(stored, _ADDED)
        self._removed = {
            was_sent: deque(
                ((n, Life(*json.loads(note))) for n, note in _numbered(stored, prefix)),
                MOST_SENT if was_sent else MOST_UNSENT,
            )
            for was_sent, prefix in _REMOVED.items()
        }
        numbers = [queue[-1][0] for queue in self._removed.values() if queue]
        self._number = max([0, *numbers, *(number for number, _ in self._stored_additions)])
        self._left: dict[str, dict[int, float]] = {
            name.removeprefix(_LEFT): dict(json.loads(note))
            for name, note in stored.items()
            if name.startswith(_LEFT)
        }

    def record_left(self, chain: str, key_id: int, when: float) -> None:
        """Something has stopped sending a key. Any thread may call."""
        known = self._left.get(chain, {})
        self._left[chain] = left = {**known, key_id: when}
        if abs(when - known.get(key_id, 0)) > 1:  # Many links leave a key at once.
            self._save({_LEFT + chain: json.dumps(list(left.items()))})

    def sending(self, name: str, now: float) -> set[int]:
        if (configured := self._chains.by_name.get(name)) is None:
            return set()
        uses = {use.selection: use for _, use in self._uses.by_chain.get(name, ()) if use.signs}
        last = self._notes.sent(name).last
        keys = (use.select(configured.chain, now, last).send for use in uses.values())
        return {key.id for key in keys if key}

    def removed(self) -> list[Life]:
        numbered = (each for queue in self._removed.values() for each in list(queue))
        return [life for _, life in sorted(numbered)]

    def present(self, name: str, keys: Iterable[Key], now: float) -> Iterator[Life]:
        origins, first = self._origins.get(name, {}), self._notes.sent(name).first
        left, sending = self._left.get(name, {}), self.sending(name, now) if first else ()
        for key in keys:
            origin, began, ended = origins.get(key.id), first.get(key.id), None
            if began is not None and key.id not in sending:
                # With no record of the end, it came while the node was not running.
                ended = max(began, left.get(key.id, min(self._started, key.send.end)))
            yield Life(
                name,
                key.id,
                key.algorithm.value,
                key.secret.check_value.hex(":") if key.secret else None,
                origin.time if origin else None,
                origin.user if origin else None,
                began,
                ended,
            )

    def plan(self, commit: Commit, changes: ChainChanges) -> Update:
        user = commit.session.user if commit.session else None
        update, lives = Update(_Addition(self._number + 1, commit.time, user)), []
        for name, new in changes.chains.items():
            old = self._chains.by_name.get(name)
            if commit.cause is Cause.START and self._notes.modified(name) is not None:
                continue
            before, after = (each.chain.keys if each else {} for each in (old, new))
            touched, renewed = changes.key_ids.get(name, before or after), changes.renewed
            ids = [i for i in touched if (i in before) != (i in after) or (name, i) in renewed]
            if added := [i for i in ids if i in after]:
                update.added[name] = added
            if old and (gone := [before[i] for i in ids if i in before]):
                update.gone += ((name, key.id) for key in gone)
                reasons = self._reasons(commit, old, new, changes.key_ids.get(name, ()))
                for key, life in zip(gone, self.present(name, gone, commit.time), strict=True):
                    end = life.first_sent and (life.last_sent or commit.time)
                    how = {"removed": commit.time, "removed_by": user, "reason": reasons(key)}
                    lives.append(life._replace(last_sent=end, **how))  # type: ignore[arg-type]
        self._note_additions(update)
        self._note_removals(update, lives)
        return update

    def _reasons(
        self, commit: Commit, old: ConfiguredChain, new: ConfiguredChain | None, ids: Iterable[int]
    ) -> Callable[[Key], str]:
        model = self._chains.model
        entries = old.entry.get(model.key)
        marks = {i: e.get(model.replaces) for i in ids if entries and (e := entries.get((i,)))}
        replaced = set(marks.values())

        def reason(key: Key) -> str:
            causes = {
                "rolled-back": commit.cause is Cause.ROLLBACK,
                "revoked": key.revoked,
                "chain-deleted": new is None,
                "secret-changed": new is not None and key.id in new.chain.keys,
                "withdrawn": marks.get(key.id) is not None,
                "replaced": key.id in replaced,
                "expired": not key.send.never and key.send.end <= commit.time,
            }
            return next((name for name, holds in causes.items() if holds), "deleted")

        return reason

    def _note_additions(self, update: Update) -> None:
        number, when, user = update.addition
        if update.added:
            update.notes[f"{_ADDED}{number}"] = LongNote(json.dumps([when, user, update.added]))
        origins = (self._origins.get(name, {}).get(key_id) for name, key_id in update.gone)
        for each, count in Counter(origin.number for origin in origins if origin).items():
            if count == self._living[each]:
                update.notes[f"{_ADDED}{each}"] = None
        for name in {name for name, _ in update.gone} & self._left.keys():
            left = self._still_left(name, update)
            update.notes[_LEFT + name] = json.dumps(list(left.items())) if left else None

    def _still_left(self, name: str, update: Update) -> dict[int, float]:
        gone = {key_id for chain, key_id in update.gone if chain == name}
        return {i: when for i, when in self._left[name].items() if i not in gone}

    def _note_removals(self, update: Update, lives: list[Life]) -> None:
        numbered = list(enumerate(lives, update.addition.number + 1))
        for was_sent, queue in self._removed.items():
            most, prefix = queue.maxlen or 0, _REMOVED[was_sent]
            new = [each for each in numbered if (each[1].first_sent is not None) is was_sent]
            dropped = [queue[i] for i in range(min(len(queue) + len(new) - most, len(queue)))]
            update.notes |= {f"{prefix}{n}": None for n, _ in dropped}
            update.notes |= {f"{prefix}{n}": json.dumps(life) for n, life in new[-most:]}
            update.removed[was_sent] = new
            if was_sent and (lost := [life.last_sent or 0 for _, life in (*dropped, *new[:-most])]):
                update.since = max(self.since, *lost)
                update.notes[_SINCE] = repr(update.since)

    def apply(self, update: Update) -> None:
        """Call it once the chains have taken the commit in."""
        if not self._is_begun:
            self._is_begun = True
            self._save({_SINCE: repr(self.since)})
        self._restore_origins()
        for name in {name for name, _ in update.gone} & self._left.keys():
            self._left[name] = self._still_left(name, update)
        for name, key_id in update.gone:
            if origin := self._origins.get(name, {}).pop(key_id, None):
                self._living[origin.number] -= 1
                if not self._living[origin.number]:
                    del self._living[origin.number]
            if name not in self._chains.by_name:
                self._left.pop(name, None)
            if not self._origins.get(name, True):
                del self._origins[name]
        for name, ids in update.added.items():
            self._origins.setdefault(name, {}).update(dict.fromkeys(ids, update.addition))
            self._living[update.addition.number] += len(ids)
        for was_sent, new in update.removed.items():
            self._removed[was_sent].extend(new)
        self._number = update.addition.number + len(update.gone)
        self.since = update.since or self.since

    def _restore_origins(self) -> None:
        if not self._stored_additions:
            return
        for number, note in self._stored_additions:
            when, user, added = json.loads(note)
            addition = _Addition(number, when, user)
            for name in added.keys() & self._chains.by_name.keys():
                ids = filter(self._chains.by_name[name].chain.keys.__contains__, added[name])
                self._origins.setdefault(name, {}).update(dict.fromkeys(ids, addition))
        self._living.update(each.number for its in self._origins.values() for each in its.values())
        self._stored_additions = []


def _numbered(stored: Mapping[str, str], prefix: str) -> list[tuple[int, str]]:
    return sorted(
        (int(name.removeprefix(prefix)), note)
        for name, note in stored.items()
        if name.startswith(prefix)
    )
