"""Which key verifies a fingerprint, or why none does."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from enum import StrEnum
from hmac import compare_digest
from typing import NamedTuple

from keyturn_datapath.keychain import Algorithm, Key, KeyChain, format_time

#: Fingerprints to compute in all, in search of keys that the packets do not name.
_MOST_GUESSES = 200_000
_SIZES = {a: len(a.keyed(b"any")(b"")) for a in Algorithm if a is not Algorithm.CLEARTEXT}

_Candidate = tuple[KeyChain, Key]


class Result(StrEnum):
    VERIFIED = "verified"
    UNSIGNED = "unsigned"
    NOT_CHECKED = "not-checked"
    UNKNOWN_KEY = "unknown-key"
    WRONG_FINGERPRINT = "wrong-fingerprint"
    MALFORMED = "malformed"


class Verdict(NamedTuple):
    result: Result
    text: str
    key_chain: str | None = None


class Verifier:
    """Without chains it judges only what needs no secret."""

    def __init__(self, chains: Iterable[KeyChain] | None) -> None:
        self._has_keys = chains is not None
        self._by_id: defaultdict[int, list[_Candidate]] = defaultdict(list)
        for chain in chains or ():
            for key in chain.keys.values():
                self._by_id[key.id].append((chain, key))
        self._names_chains = len({c.name for each in self._by_id.values() for c, _ in each}) > 1
        self._guessed: dict[tuple[int, int], _Candidate | None] = {}
        self._guesses_left = _MOST_GUESSES

    def check(self, key_id: int, fingerprint: bytes, covered: bytes, time: float | None) -> Verdict:
        if key_id == 0:
            if fingerprint:
                return Verdict(Result.MALFORMED, "key id 0 and yet a fingerprint")
            return Verdict(Result.UNSIGNED, "unsigned")
        if not self._has_keys:
            return Verdict(Result.NOT_CHECKED, f"key {key_id} not checked")
        named = self._by_id.get(key_id, [])
        matching = [(chain, key) for chain, key in named if _signed(key, fingerprint, covered)]
        if matching:
            chain, key = min(matching, key=lambda m: bool(_reservation(m[0], m[1], time)))
            text = f"verified by {self._name(chain, key)} ({key.algorithm.value})"
            return Verdict(Result.VERIFIED, text + _reservation(chain, key, time), chain.name)
        if named:
            chain, key = max(named, key=lambda found: found[1].can_sign)
            result = Result.WRONG_FINGERPRINT if key.can_sign else Result.UNKNOWN_KEY
            text = f"{self._name(chain, key)} {_mismatch(key, fingerprint)}"
        else:
            result, text = Result.UNKNOWN_KEY, f"unknown key id {key_id}: the key file lacks it"
        if guess := self._guess(key_id, fingerprint, covered):
            text += f"; the secret of {self._name(*guess)} with {guess[1].algorithm.value} matches"
        return Verdict(result, text)

    def _name(self, chain: KeyChain, key: Key) -> str:
        return f"key {key.id} of {chain.name!r}" if self._names_chains else f"key {key.id}"

    def _guess(self, key_id: int, fingerprint: bytes, covered: bytes) -> _Candidate | None:
        """Find a secret that the sender has under another id or algorithm."""
        kind = (key_id, len(fingerprint))
        if kind not in self._guessed and fingerprint and self._guesses_left:
            options = self._variants(key_id, len(fingerprint))
            found = (option for option in options if _signed(option[1], fingerprint, covered))
            self._guessed[kind] = next(found, None)
        guess = self._guessed.get(kind)
        return guess if guess and _signed(guess[1], fingerprint, covered) else None

    def _variants(self, key_id: int, size: int) -> Iterator[_Candidate]:
        algorithms = [algorithm for algorithm, made in _SIZES.items() if made == size]
        if not algorithms:
            return
        for candidates in (self._by_id.get(key_id, []), *self._by_id.values()):
            for chain, key in candidates:
                for algorithm in algorithms:
                    if not self._guesses_left:
                        return
                    self._guesses_left -= 1
                    yield chain, replace(key, algorithm=algorithm)


def _signed(key: Key, fingerprint: bytes, covered: bytes) -> bool:
    return key.can_sign and compare_digest(key.fingerprint(covered), fingerprint)


def _mismatch(key: Key, fingerprint: bytes) -> str:
    if not isinstance(key.algorithm, Algorithm):
        return f"has the algorithm {key.algorithm.value}, which keyturn lacks"
    if key.algorithm is Algorithm.CLEARTEXT:
        return "is cleartext, which RIFT cannot use"
    if not key.can_sign:
        return "has no secret in the key file"
    cause = "another secret or algorithm signed it, or the packet was altered"
    if len(fingerprint) != _SIZES[key.algorithm]:
        cause = (
            f"it has {len(fingerprint)} octets, "
            f"and {key.algorithm.value} makes {_SIZES[key.algorithm]}"
        )
    return f"is known but the fingerprint differs: {cause}"


def _reservation(chain: KeyChain, key: Key, time: float | None) -> str:
    """Say why a node that goes by lifetimes would have refused a good fingerprint."""
    lifetime = chain.accept_lifetime(key)
    if key.revoked:
        return ", but it is revoked"
    if lifetime.never:
        return ", but its accept lifetime is never"
    if time is None or time in lifetime:
        return ""
    if time < lifetime.start:
        return f", but it is not valid until {format_time(lifetime.start)}"
    return f", but its accept lifetime ended at {format_time(lifetime.end)}"
