"""A key chain, and the keys that its lifetimes put in force at one time."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from enum import Enum
from math import inf
from typing import NamedTuple, Self

from .key import Key
from .lifetime import NEVER, Lifetime
from .table import with_changes


class LastKeyExpiry(Enum):
    """What a chain does while no key's send lifetime is active."""

    KEEP = "keep"
    DROP = "drop"


@dataclass(frozen=True, slots=True)
class Selection:
    """The keys in force. It holds for every `now` with `since <= now < until`.

    Check both ends before reusing one, because the wall clock can step back.
    """

    send: Key | None
    """None means send nothing. It never means send unsigned."""
    kept: bool
    """No send lifetime is active, and `send` is there by `LastKeyExpiry.KEEP`."""
    accept: Mapping[int, Key]
    since: float
    until: float


class _Survey(NamedTuple):
    """What a pass over keys found, true from `since` to `until`."""

    active: Key | None = None
    ended_last: Key | None = None
    since: float = -inf
    until: float = inf


@dataclass(frozen=True, slots=True)
class KeyChain:
    """Keys by id. `keys` must never change; `edited` makes the next version."""

    name: str
    keys: Mapping[int, Key]
    accept_tolerance: int = 0
    last_key_expiry: LastKeyExpiry = LastKeyExpiry.KEEP
    _survey: _Survey | None = field(default=None, init=False, repr=False, compare=False)

    @classmethod
    def of(
        cls,
        name: str,
        keys: Iterable[Key],
        accept_tolerance: int = 0,
        last_key_expiry: LastKeyExpiry = LastKeyExpiry.KEEP,
    ) -> Self:
        return cls(name, {key.id: key for key in keys}, accept_tolerance, last_key_expiry)

    def accept_lifetime(self, key: Key) -> Lifetime:
        """Return when a key is accepted, with the tolerance and any revocation taken in."""
        return NEVER if key.revoked else key.accept.widened(self.accept_tolerance)

    def select(self, now: float, last_sent: int | None = None) -> Selection:
        """Choose keys by lifetime. `last_sent` matters only while no send lifetime has begun."""
        survey = self._survey
        if survey is None or not survey.since <= now < survey.until:
            survey = self._surveyed(self.keys.values(), now, _Survey())
            object.__setattr__(self, "_survey", survey)
        kept = None if survey.active else self.fallback(survey.ended_last, last_sent)
        accept = _Accepted(self, now, kept)
        return Selection(survey.active or kept, bool(kept), accept, survey.since, survey.until)

    def fallback(self, ended_last: Key | None, last_sent: int | None) -> Key | None:
        """Return the key to go on with while no send lifetime is active."""
        if self.last_key_expiry is LastKeyExpiry.DROP:
            return None
        if ended_last is not None or last_sent is None:
            return ended_last
        key = self.keys.get(last_sent)
        return key if key is not None and key.sendable else None

    def edited(self, changes: Mapping[int, Key | None], now: float) -> "KeyChain":
        """Return the chain with keys added, replaced or, where the value is None, removed.

        This and the next selection cost what changed, unless a chosen key's lifetimes did.
        """
        keys = with_changes(self.keys, changes)
        chain = KeyChain(self.name, keys, self.accept_tolerance, self.last_key_expiry)
        survey = self._survey
        if survey is None or not survey.since <= now < survey.until:
            return chain
        chosen = []
        for old in (survey.active, survey.ended_last):
            new = changes.get(old.id, old) if old else None
            if old and new is not old and not (new and new.sendable and new.send == old.send):
                return chain
            chosen.append(new)
        survey = _Survey(chosen[0], chosen[1], survey.since, survey.until)
        survey = chain._surveyed(filter(None, changes.values()), now, survey)
        object.__setattr__(chain, "_survey", survey)
        return chain

    def _surveyed(self, keys: Iterable[Key], now: float, known: _Survey) -> _Survey:
        active, ended, since, until = known.active, known.ended_last, known.since, known.until
        for key in keys:
            for lifetime in (key.send if key.sendable else NEVER, self.accept_lifetime(key)):
                if lifetime.never:
                    continue
                for edge in (lifetime.start, lifetime.end):
                    if since < edge <= now:
                        since = edge
                    elif now < edge < until:
                        until = edge
            if not key.sendable or now < key.send.start:
                continue
            if now < key.send.end:
                if active is None or send_rank(key) > send_rank(active):
                    active = key
            elif ended is None or end_rank(key) > end_rank(ended):
                ended = key
        return _Survey(active, ended, since, until)


def send_rank(key: Key) -> tuple[float, int]:
    """Among keys valid for sending the greatest wins: the latest start, then the highest id."""
    return key.send.start, key.id


def end_rank(key: Key) -> tuple[float, float, int]:
    """Among keys that have ended the greatest ended last, and was the one being sent."""
    return key.send.end, key.send.start, key.id


class _Accepted(Mapping[int, Key]):
    """The accepted keys of a chain. Looking one up costs the same however long the chain is."""

    __slots__ = ("_chain", "_kept", "_now")

    def __init__(self, chain: KeyChain, now: float, kept: Key | None) -> None:
        self._chain, self._now, self._kept = chain, now, kept

    def _accepts(self, key: Key) -> bool:
        kept = self._kept
        return self._now in self._chain.accept_lifetime(key) or bool(kept and kept.id == key.id)

    def __getitem__(self, key_id: int) -> Key:
        key = self._chain.keys[key_id]
        if not self._accepts(key):
            raise KeyError(key_id)
        return key

    def __iter__(self) -> Iterator[int]:
        return (key.id for key in self._chain.keys.values() if self._accepts(key))

    def __len__(self) -> int:
        return sum(1 for _ in self)
