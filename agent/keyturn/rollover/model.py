"""A node as the fleet tools see it: one chain, what uses it, and what peers sign with."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from keyturn.platforms.plan_marks import with_plan
from keyturn_datapath import keychain
from keyturn_datapath.keychain import (
    ALWAYS,
    NEVER,
    ActiveKey,
    Algorithm,
    Effective,
    ForeignAlgorithm,
    Key,
    KeyChain,
    KeySelection,
    LastKeyExpiry,
    Lifetime,
    Limits,
    PathStep,
    Secret,
    UseState,
    resolve,
    send_schedule,
)
from keyturn_datapath.keychain.life import Life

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
    #: The name of the identity, or `{namespace}name` for one of another vendor. May be empty.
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
    #: The check value of what a server shows, where that may be an encrypted form.
    shown_value: bytes | None = field(default=None, compare=False)

    @property
    def as_key(self) -> Key:
        algorithm = ALGORITHMS.get(self.algorithm) or ForeignAlgorithm(self.algorithm)
        return Key(self.id, algorithm, self.secret, self.send, self.accept, self.revoked)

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
    #: The key that the node itself says its lifetimes choose.
    last_sent: int | None = field(default=None, compare=False)

    @cached_property
    def schedule(self) -> KeyChain:
        """The chain for the router's own selection code, which needs no real secret to choose."""
        keys = (
            Key(key.id, _algorithm(key), _STAND_IN, key.send, key.accept, key.revoked)
            for key in self.keys.values()
        )
        return KeyChain.of(self.name, keys, self.accept_tolerance, self.last_key_expiry)

    @cached_property
    def sent_until(self) -> Mapping[int, float]:
        """For each key that lifetimes ever choose, when they do so for the last time."""
        periods = send_schedule(self.schedule, self.last_sent)
        return {period.key.id: period.end for period in periods if period.key}

    def with_keys(self, keys: Iterable[KeyInfo]) -> "ChainInfo":
        changed = {key.id: key for key in keys}
        return replace(self, keys={**self.keys, **changed}, exists=self.exists or bool(changed))

    def marked_by(self, plan: str | None) -> "ChainInfo":
        return replace(self, description=with_plan(self.description, plan))

    def without_secrets(self) -> "ChainInfo":
        return self.with_keys(replace(k, secret=None, check_value=None) for k in self.keys.values())

    def without(self, ids: Iterable[int]) -> "ChainInfo":
        gone = set(ids)
        return replace(self, keys={i: key for i, key in self.keys.items() if i not in gone})


def _algorithm(key: KeyInfo) -> Algorithm:
    return ALGORITHMS.get(key.algorithm, Algorithm.HMAC_SHA_256)


Place = tuple[PathStep, ...]
"""Where a key selection is written."""


def place_name(place: Place) -> str:
    if entries := [step for step in place if step.keys]:
        return " ".join([entries[-1].name, *(value for _, value in entries[-1].keys)])
    return place[-1].name.removesuffix("-authentication")


@dataclass(frozen=True, slots=True)
class Clock:
    #: What the node's clock showed. It is later than that by now.
    reading: float
    #: How far ahead of this machine it is, give or take `error`.
    offset: float = 0.0
    error: float = 0.0
    #: False if the node tells no time, and `reading` is this machine's.
    known: bool = True

    @classmethod
    def of(cls, shown: float, before: float, after: float) -> "Clock":
        """From what a node showed between two readings of this machine's clock."""
        cut_off = 1.0 if float(shown).is_integer() else 0.0
        return cls(shown, shown + (cut_off - before - after) / 2, (after - before + cut_off) / 2)


@dataclass(frozen=True, slots=True)
class Abilities:
    #: The server has keyturn's modules, and so reports its uses.
    native: bool = True
    independent_lifetimes: bool = True
    wraps_keys: bool = False
    #: What any key on the server must keep to.
    limits: Limits | None = None
    #: A key has a start and no end, and no accept lifetime of its own.
    start_only: bool = False
    #: If not 0, a key is accepted only near its start, so all must get a start or none. A change
    #: that is not confirmed within this many seconds is undone.
    confirm_timeout: int = 0
    manages_daemons: bool = False
    has_description: bool = True
    #: What cannot be verified there, as the ends of sentences.
    doubts: tuple[str, ...] = ()


class Reported(NamedTuple):
    consumer: str
    use: keychain.Use
    state: UseState
    #: The node's own verdict, with its advice. An older node gives none.
    verdict: tuple[str, str | None] | None = None


@dataclass(frozen=True, slots=True)
class Use:
    """One use of a node, with the selection that a view of the node gives it."""

    consumer: str
    name: str
    purpose: str
    limits: Limits
    local_names: tuple[str, ...]
    flooded: bool
    #: Its own is the last. It inherits from the one before.
    places: tuple[Place, ...]
    has_accept_list: bool
    #: It stands for a selection that others inherit, and has no packets of its own.
    is_default: bool
    state: UseState
    selection: Effective
    #: False for a default that every heir overrides.
    signs: bool = True

    def __str__(self) -> str:
        return f"{self.consumer} {self.name}"

    @property
    def is_unsigned(self) -> bool:
        return self.selection.active_key is ActiveKey.NONE

    @property
    def mixes_unsigned(self) -> bool:
        """Whether it can accept unsigned packets beside signed ones, which id 0 stands for."""
        return self.has_accept_list and not self.limits.allows_id(0)

    @property
    def accepts_by_lifetime(self) -> bool:
        return self.selection.by_lifetime or not self.has_accept_list

    def heard(self) -> Iterator[tuple[int, str]]:
        """Each key that others sign with, and the name of one who does."""
        yield from ((key.key_id, key.signer) for key in self.state.relayed_keys)
        yield from ((p.key_id, p.name) for p in self.state.peers if p.up and p.key_id is not None)


@dataclass(frozen=True)
class NodeView:
    """What one read showed. A change is asked for by a copy with another chain or selections."""

    name: str
    chain: ChainInfo
    clock: Clock
    abilities: Abilities = Abilities()
    #: Every use of the node, whichever chain it names.
    reports: tuple[Reported, ...] = ()
    selections: Mapping[Place, KeySelection] = field(default_factory=dict)
    #: What peers call a node that reports no uses.
    peer_names: tuple[str, ...] = ()

    def reporting(self, reports: Iterable[Reported]) -> "NodeView":
        found = tuple(reports)
        uses = sorted((each.use for each in found), key=lambda use: not use.flooded)
        written = {each.path: each.selection for use in uses for each in use.selections}
        return replace(self, reports=found, selections=written)

    @cached_property
    def all_uses(self) -> list[Use]:
        uses = [self._use(each.consumer, each.use, each.state) for each in self.reports]
        heirs = defaultdict(list)
        for use in uses:
            if use.places[1:]:
                heirs[use.places[0]].append(use)
        uses = [use for use in uses if not (use.is_default and use.places[0] in heirs)]
        for place, its in heirs.items():
            own = (self.selections[heir.places[-1]] for heir in its)
            default = replace(
                its[0],
                name=place_name(place),
                places=(place,),
                is_default=True,
                state=UseState(),
                selection=resolve(self.selections[place]),
                signs=any(each.key_chain is None and each.active_key is None for each in own),
            )
            uses.insert(0, default)
        return uses

    def _use(self, consumer: str, use: keychain.Use, state: UseState) -> Use:
        places = tuple(each.path for each in use.selections)
        return Use(
            consumer,
            use.name,
            use.purpose,
            use.limits,
            use.local_names,
            use.flooded,
            places,
            bool(places) and use.selections[-1].has_accept_list,
            bool(places) and not use.signs,
            state,
            resolve(*(self.selections[place] for place in places)) if places else use.selection,
        )

    @cached_property
    def uses(self) -> list[Use]:
        """Those that are bound to this chain."""
        return [use for use in self.all_uses if use.selection.key_chain == self.chain.name]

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

    def heard(self, unsigned: bool = False) -> dict[int, str]:
        """The ids that others sign with and this node checks against this chain, and who does."""
        return {
            key_id: f"a TIE of system id {who}" if use.flooded else f"the neighbor on {use.name}"
            for use in self.uses
            for key_id, who in use.heard()
            if key_id or unsigned or not use.mixes_unsigned
        }

    def configured_like(self, other: "NodeView") -> bool:
        return self.chain == other.chain and self.selections == other.selections

    def expressible(self) -> "NodeView":
        """Return this view without what its server has no way to hold."""
        if not self.abilities.has_description and self.chain.description:
            return replace(self, chain=replace(self.chain, description="")).expressible()
        if not self.abilities.start_only:
            return self
        keys = (
            replace(key, send=NEVER if key.send.never else Lifetime(key.send.start), accept=ALWAYS)
            for key in self.chain.keys.values()
        )
        return replace(self, chain=self.chain.with_keys(keys))


@dataclass(frozen=True)
class KeyHistory:
    """No key that a node sent after `since` is missing."""

    since: float
    lives: tuple[Life, ...]
