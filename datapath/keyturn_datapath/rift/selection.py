"""Which key signs RIFT's packets and which keys are accepted, ready for each packet."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

from keyturn_datapath.keychain import ActiveKey, Fingerprinter, Key, KeyChain
from keyturn_datapath.keychain import Effective as Effective
from keyturn_datapath.keychain import resolve as resolve
from keyturn_datapath.rift.config import Purpose

LARGEST_KEY_ID = {Purpose.OUTER: 0xFF, Purpose.ORIGIN: 0xFFFFFF}


@dataclass(slots=True)
class Tally:
    """What one key has been used for."""

    sent: int = 0
    accepted: int = 0
    rejected: int = 0
    last_sent: float | None = None
    last_accepted: float | None = None


@dataclass(frozen=True, slots=True)
class Signer:
    """A key id that is in force. Id 0, unauthenticated, has no key."""

    id: int
    key: Key | None
    fingerprint: Fingerprinter = field(repr=False)
    tally: Tally

    def signs_like(self, other: "Signer | None") -> bool:
        if other is None or other.id != self.id:
            return False
        return self.key is None or other.key is None or self.key.signs_like(other.key)


def _unsigned(payload: bytes | bytearray | memoryview) -> bytes:
    return b""


class KeysInForce:
    """A selection at one time. It holds while `since <= wall clock < until`.

    Keys are looked up as packets name them, so making this costs the same for any size of chain.
    Whatever is amiss with a chain or key, the result is "no key", and never "unauthenticated".
    """

    def __init__(
        self,
        selection: Effective,
        chain: KeyChain | None,
        wall: float,
        last_sent: int | None = None,
        tallies: defaultdict[int, Tally] | None = None,
    ) -> None:
        self.selection = selection
        self.chain = chain
        self.since, self.until = -inf, inf
        #: No send lifetime is active, and the chain goes on with its last key.
        self.kept = False
        self._tallies = defaultdict(Tally) if tallies is None else tallies
        self._by_lifetime: Mapping[int, Key] = {}
        self._accepted: dict[int, Signer | None] = {}

        active = selection.active_key
        send_id = 0 if active is ActiveKey.NONE else active if isinstance(active, int) else None
        self._named = selection.accept_keys | ({send_id} if send_id is not None else set())
        if selection.by_lifetime and chain is not None:
            chosen = chain.select(wall, last_sent)
            self.since, self.until, self.kept = chosen.since, chosen.until, chosen.kept
            self._by_lifetime = chosen.accept
            send_id = chosen.send.id if chosen.send and chosen.send.id else None
        #: None means that nothing may be sent.
        self.send = None if send_id is None else self._signer(send_id)

    def accepted(self, key_id: int) -> Signer | None:
        """The one key that a packet naming this id is checked against, if it is accepted."""
        try:
            return self._accepted[key_id]
        except KeyError:
            wanted = key_id in self._named or (key_id != 0 and key_id in self._by_lifetime)
            signer = self._signer(key_id) if wanted else None
            # Remembering every refused origin id would let a neighbor fill the memory.
            if signer or key_id <= LARGEST_KEY_ID[Purpose.OUTER]:
                self._accepted[key_id] = signer
            return signer

    @cached_property
    def accepted_ids(self) -> tuple[int, ...]:
        named = (key_id for key_id in self._named if not key_id or self._usable(key_id))
        timed = (key.id for key in self._by_lifetime.values() if key.id and key.can_sign)
        return tuple(sorted({*named, *timed}))

    def key(self, key_id: int) -> Key | None:
        """The chain's key with this id, in force or not."""
        return self.chain.keys.get(key_id) if self.chain and key_id else None

    def count_rejected(self, key_id: int) -> None:
        if key_id in self._tallies or self.key(key_id):
            self._tallies[key_id].rejected += 1

    def _usable(self, key_id: int) -> Key | None:
        key = self.key(key_id)
        return key if key and key.can_sign and not key.revoked else None

    def _signer(self, key_id: int) -> Signer | None:
        if key_id == 0:
            return Signer(0, None, _unsigned, Tally())
        key = self._usable(key_id)
        return Signer(key_id, key, key.fingerprint, self._tallies[key_id]) if key else None


class KeyRing:
    """A node's chains, with what outlives a commit: each key's use, and the key last sent."""

    def __init__(self, last_sent: Mapping[str, int]) -> None:
        self.last_sent = dict(last_sent)
        self.tallies: dict[str, defaultdict[int, Tally]] = {}
        self.since, self.until = -inf, inf
        self._chains: Mapping[str, KeyChain] = {}
        self._in_force: dict[Effective, KeysInForce] = {}

    def load(self, chains: Mapping[str, KeyChain]) -> None:
        for name, tallies in list(self.tallies.items()):
            if name not in chains:
                del self.tallies[name]
            elif chains[name] is not self._chains.get(name):
                for key_id in [key_id for key_id in tallies if key_id not in chains[name].keys]:
                    del tallies[key_id]
        self._chains = chains

    def select(self, selections: set[Effective], wall: float) -> Mapping[Effective, KeysInForce]:
        """The keys in force for each selection: the same object as before, where none changed."""
        self._in_force = {selection: self._current(selection, wall) for selection in selections}
        self.since = max((keys.since for keys in self._in_force.values()), default=-inf)
        self.until = min((keys.until for keys in self._in_force.values()), default=inf)
        return self._in_force

    def _current(self, selection: Effective, wall: float) -> KeysInForce:
        name = selection.key_chain
        chain = None if name is None else self._chains.get(name)
        keys = self._in_force.get(selection)
        if keys and keys.chain is chain and keys.since <= wall < keys.until:
            return keys
        if name is None:
            return KeysInForce(selection, None, wall)
        tallies = self.tallies.setdefault(name, defaultdict(Tally))
        keys = KeysInForce(selection, chain, wall, self.last_sent.get(name), tallies)
        if keys.send and keys.send.id:
            self.last_sent[name] = keys.send.id
        return keys
