"""A node as the fleet tools see it: one chain, what uses it, and what neighbors sign with."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from keyturn_datapath.keychain import (
    ALWAYS,
    Algorithm,
    Key,
    KeyChain,
    LastKeyExpiry,
    Lifetime,
    Secret,
)
from keyturn_datapath.rift.config import KeySelection, Purpose
from keyturn_datapath.rift.selection import Effective, resolve

ALGORITHMS = {algorithm.value: algorithm for algorithm in Algorithm}
#: The algorithms that only keyturn's own module defines.
OWN_ALGORITHMS = frozenset({"hmac-sha-224", "sha-224", "sha-256", "sha-384", "sha-512"})
#: The octets of a secret that is not called short: 128 bits.
SHORTEST_SECRET = 16
_STAND_IN = Secret(b"unknown")


@dataclass(frozen=True, slots=True)
class KeyInfo:
    """A key as a node reports it. Keys are equal when their settings and check values are."""

    id: int
    #: The name of the identity, or `{namespace}name` for one of another vendor.
    algorithm: str
    send: Lifetime = ALWAYS
    accept: Lifetime = ALWAYS
    revoked: bool = False
    replaces: int | None = None
    #: None if the user may read neither it nor the secret.
    check_value: bytes | None = None
    #: Present if it was read, or is to be written.
    secret: Secret | None = field(default=None, compare=False)
    #: In place of `secret`, from a node with aes-key-wrap enabled.
    wrapped: Secret | None = field(default=None, compare=False)
    first_sent: float | None = field(default=None, compare=False)

    def signs_like(self, other: "KeyInfo") -> bool:
        """False only if the algorithms or the secrets are known to differ."""
        values = {self.check_value, other.check_value} - {None}
        return self.algorithm == other.algorithm and len(values) < 2


@dataclass(frozen=True)
class ChainInfo:
    name: str
    keys: Mapping[int, KeyInfo] = field(default_factory=dict)
    exists: bool = True
    accept_tolerance: int = 0
    last_key_expiry: LastKeyExpiry = LastKeyExpiry.KEEP
    #: Without the markers that a server with no `replaces` keeps there.
    description: str = ""
    last_modified: float | None = field(default=None, compare=False)
    #: The key that the node says its lifetimes choose.
    last_sent: int | None = field(default=None, compare=False)

    @cached_property
    def schedule(self) -> KeyChain:
        """The chain for the router's own selection code, which needs no real secret to choose."""
        keys = (
            Key(key.id, _algorithm(key), _STAND_IN, key.send, key.accept, key.revoked)
            for key in self.keys.values()
        )
        return KeyChain.of(self.name, keys, self.accept_tolerance, self.last_key_expiry)

    def with_keys(self, keys: Iterable[KeyInfo]) -> "ChainInfo":
        changed = {key.id: key for key in keys}
        return replace(self, keys={**self.keys, **changed}, exists=self.exists or bool(changed))

    def without(self, ids: Iterable[int]) -> "ChainInfo":
        gone = set(ids)
        return replace(self, keys={i: key for i, key in self.keys.items() if i not in gone})


def _algorithm(key: KeyInfo) -> Algorithm:
    return ALGORITHMS.get(key.algorithm, Algorithm.HMAC_SHA_256)


class Place(NamedTuple):
    """Where a key selection is written."""

    purpose: Purpose
    interface: str | None = None

    def __str__(self) -> str:
        return self.purpose.value if self.interface is None else f"interface {self.interface}"


ORIGIN, OUTER = Place(Purpose.ORIGIN), Place(Purpose.OUTER)


@dataclass(frozen=True, slots=True)
class Link:
    three_way: bool = False
    #: The system id of the other end, once it is heard.
    neighbor: int | None = None
    neighbor_name: str | None = None
    neighbor_key: int | None = None
    #: Why it is not three-way, where the node can tell.
    down_reason: str | None = None


class Tie(NamedTuple):
    originator: int
    key_id: int
    live: bool


@dataclass(frozen=True, slots=True)
class Clock:
    #: What the node's clock showed. It is later than that by now.
    reading: float
    #: How far ahead of this machine it is, give or take `error`.
    offset: float = 0.0
    error: float = 0.0
    #: False if the node tells no time, and `reading` is this machine's.
    known: bool = True


@dataclass(frozen=True, slots=True)
class Abilities:
    #: The server has keyturn's modules.
    native: bool = True
    independent_lifetimes: bool = True
    wraps_keys: bool = False


@dataclass(frozen=True, slots=True)
class Use:
    """One selection of a node, with inheritance applied."""

    place: Place
    selection: Effective
    #: False for a node's outer selection that every interface overrides.
    signs: bool


@dataclass(frozen=True)
class NodeView:
    """What one read showed. A change is asked for by a copy with another chain or selections."""

    name: str
    chain: ChainInfo
    clock: Clock
    abilities: Abilities = Abilities()
    #: None where RIFT does not run.
    system_id: int | None = None
    selections: Mapping[Place, KeySelection] = field(default_factory=dict)
    links: Mapping[str, Link] = field(default_factory=dict)
    ties: frozenset[Tie] = frozenset()

    @cached_property
    def all_uses(self) -> Mapping[Place, Use]:
        """Every RIFT selection of the node, whichever chain it names."""
        own = [each for place, each in self.selections.items() if place.interface is not None]
        inherited = not own or any(e.key_chain is None and e.active_key is None for e in own)
        return {
            place: Use(place, resolve(each), place == ORIGIN or inherited)
            if place.interface is None
            else Use(place, resolve(self.selections[OUTER], each), True)
            for place, each in self.selections.items()
        }

    @property
    def uses(self) -> list[Use]:
        """The selections that are bound to this chain."""
        return [u for u in self.all_uses.values() if u.selection.key_chain == self.chain.name]

    def key_for(self, use: Use) -> int | None:
        """The key that a use sends, or would but for a revocation or an expiry. 0 is unsigned."""
        if isinstance(use.selection.active_key, int):
            return use.selection.active_key
        return self.timed_key if use.selection.by_lifetime else 0

    @cached_property
    def timed_key(self) -> int | None:
        """The key that lifetimes choose, or else the one that ended last."""
        chain = replace(self.chain.schedule, last_key_expiry=LastKeyExpiry.KEEP)
        key = chain.select(self.clock.reading, self.chain.last_sent).send
        return key.id if key else None

    def heard(self) -> dict[int, str]:
        """The ids that others sign with and this node checks against this chain, and who does."""
        found: dict[int, str] = {}
        for place in (use.place for use in self.uses):
            link = self.links.get(place.interface or "")
            if place == ORIGIN:
                live = (tie for tie in self.ties if tie.live)
                found |= {tie.key_id: f"a TIE of system id {tie.originator}" for tie in live}
            elif link and link.three_way and link.neighbor_key is not None:
                found[link.neighbor_key] = f"the neighbor on {place.interface}"
        return found

    def configured_like(self, other: "NodeView") -> bool:
        return self.chain == other.chain and self.selections == other.selections


@dataclass(frozen=True)
class FleetView:
    """Every node's view of one chain."""

    nodes: tuple[NodeView, ...]

    @property
    def chain_name(self) -> str:
        return self.nodes[0].chain.name

    @cached_property
    def by_system_id(self) -> Mapping[int | None, NodeView]:
        return {node.system_id: node for node in self.nodes if node.system_id is not None}

    @cached_property
    def key_ids(self) -> frozenset[int]:
        return frozenset(key_id for node in self.nodes for key_id in node.chain.keys)

    @cached_property
    def bound(self) -> bool:
        """Whether RIFT uses the chain anywhere."""
        return any(node.uses for node in self.nodes)

    def follows_lifetimes(self, node: NodeView) -> bool:
        """Whether lifetimes matter on a node. Where its users are not known, they do."""
        if not node.abilities.native or not self.bound:
            return True
        return any(use.signs and use.selection.by_lifetime for use in node.uses)

    def sent_by(self, node: NodeView) -> set[int]:
        """The ids of the chain's keys that a node sends."""
        sent = {node.key_for(use) for use in node.uses if use.signs} - {0}
        if self.follows_lifetimes(node):
            sent.add(node.timed_key)
        return {key_id for key_id in sent if key_id is not None}

    @cached_property
    def sent(self) -> frozenset[int]:
        return frozenset(key_id for node in self.nodes for key_id in self.sent_by(node))

    @cached_property
    def timed_keys(self) -> frozenset[int | None]:
        """What lifetimes choose, on the nodes that follow them. None stands for no key."""
        return frozenset(node.timed_key for node in self.nodes if self.follows_lifetimes(node))

    def copies(self, key_id: int) -> list[KeyInfo]:
        return [node.chain.keys[key_id] for node in self.nodes if key_id in node.chain.keys]

    def facing(self, node: NodeView, link: Link) -> list[Use]:
        """The far end of a link. With parallel links, the far ends of them all."""
        peer = self.by_system_id.get(link.neighbor)
        if peer is None:
            return []
        back = (name for name, each in peer.links.items() if each.neighbor == node.system_id)
        return [peer.all_uses[Place(Purpose.OUTER, name)] for name in back]

    def skew(self) -> tuple[float, str, str]:
        """The least that the clocks are sure to differ by, with the slowest and fastest node."""
        known = [node for node in self.nodes if node.clock.known] or self.nodes[:1]
        slow = min(known, key=lambda node: node.clock.offset + node.clock.error)
        fast = max(known, key=lambda node: node.clock.offset - node.clock.error)
        apart = fast.clock.offset - fast.clock.error - slow.clock.offset - slow.clock.error
        return max(apart, 0.0), slow.name, fast.name
