"""The LIE state machine of one link (RFC 9692, 6.2.1)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import Enum
from math import inf

from keyturn_datapath.rift.clock import Now
from keyturn_datapath.rift.packets import (
    DEFAULT_MTU,
    LEAF_LEVEL,
    MAJOR_VERSION,
    TOP_OF_FABRIC_LEVEL,
    HierarchyIndications,
    Lie,
    PacketHeader,
)
from keyturn_datapath.rift.state import LinkState

HOLD_TIME = 3
MULTIPLE_NEIGHBORS_WAIT = 4 * HOLD_TIME


class LieEvent(Enum):
    """The events that can change the state. Each value is the reason given for the change."""

    LINK_UP = "the link came up"
    LINK_DOWN = "the link went down"
    NEW_NEIGHBOR = "a neighbor was heard"
    VALID_REFLECTION = "the neighbor reflects this node"
    NEIGHBOR_DROPPED_REFLECTION = "the neighbor no longer reflects this node"
    NEIGHBOR_CHANGED_LEVEL = "the neighbor changed its level"
    NEIGHBOR_CHANGED_ADDRESS = "the neighbor changed its address"
    UNACCEPTABLE_HEADER = "the neighbor's LIE is not acceptable"
    MTU_MISMATCH = "the MTUs differ"
    HOLDTIME_EXPIRED = "the hold time expired"
    MULTIPLE_NEIGHBORS = "more than one neighbor is on the link"
    MULTIPLE_NEIGHBORS_DONE = "the wait after hearing several neighbors is over"
    LEVEL_CHANGED = "this node changed its level"


_S, _E = LinkState, LieEvent
_LOSING_THE_NEIGHBOR = {
    _E.LINK_DOWN: _S.DOWN,
    _E.NEIGHBOR_CHANGED_LEVEL: _S.ONE_WAY,
    _E.NEIGHBOR_CHANGED_ADDRESS: _S.ONE_WAY,
    _E.UNACCEPTABLE_HEADER: _S.ONE_WAY,
    _E.MTU_MISMATCH: _S.ONE_WAY,
    _E.HOLDTIME_EXPIRED: _S.ONE_WAY,
    _E.MULTIPLE_NEIGHBORS: _S.MULTIPLE_NEIGHBORS_WAIT,
}
#: An event that a state does not list leaves it unchanged. `DOWN` is not one of the RFC's states.
TRANSITIONS: Mapping[LinkState, Mapping[LieEvent, LinkState]] = {
    _S.DOWN: {_E.LINK_UP: _S.ONE_WAY},
    _S.ONE_WAY: {_E.LINK_DOWN: _S.DOWN, _E.NEW_NEIGHBOR: _S.TWO_WAY},
    _S.TWO_WAY: {**_LOSING_THE_NEIGHBOR, _E.VALID_REFLECTION: _S.THREE_WAY},
    _S.THREE_WAY: {
        **_LOSING_THE_NEIGHBOR,
        _E.NEIGHBOR_DROPPED_REFLECTION: _S.TWO_WAY,
        _E.LEVEL_CHANGED: _S.ONE_WAY,
    },
    _S.MULTIPLE_NEIGHBORS_WAIT: {
        _E.LINK_DOWN: _S.DOWN,
        _E.LEVEL_CHANGED: _S.ONE_WAY,
        _E.MULTIPLE_NEIGHBORS_DONE: _S.ONE_WAY,
    },
}


@dataclass(frozen=True, slots=True)
class Identity:
    """What this node is, as far as its neighbors are concerned."""

    system_id: int
    name: str | None = None
    level: int | None = None
    hierarchy: HierarchyIndications | None = None

    @property
    def top_of_fabric(self) -> bool:
        return self.level == TOP_OF_FABRIC_LEVEL

    @property
    def header(self) -> PacketHeader:
        return PacketHeader(MAJOR_VERSION, 0, self.system_id, self.level)


@dataclass(slots=True)
class Peer:
    """The current neighbor."""

    system_id: int
    level: int
    lie: Lie
    #: The source of its LIEs, by IP version.
    addresses: dict[int, str] = field(default_factory=dict)


def check_link(
    header: PacketHeader, lie: Lie, me: Identity, mtu: int
) -> tuple[LieEvent, str] | None:
    """What rules a neighbor out whatever the levels are, and its offer of a level with it."""
    if header.major_version != MAJOR_VERSION:
        return _E.UNACCEPTABLE_HEADER, f"the neighbor runs RIFT version {header.major_version}"
    if header.sender in (0, me.system_id):
        whose = "this node's own" if header.sender else "the reserved"
        return _E.UNACCEPTABLE_HEADER, f"the neighbor has {whose} system id {header.sender}"
    if header.level is not None and header.level > TOP_OF_FABRIC_LEVEL:
        return _E.UNACCEPTABLE_HEADER, f"the neighbor has the impossible level {header.level}"
    theirs = DEFAULT_MTU if lie.link_mtu_size is None else lie.link_mtu_size
    if theirs != mtu:
        return _E.MTU_MISMATCH, f"the neighbor's MTU is {theirs} and this link's is {mtu}"
    return None


def check_levels(level: int | None, lie: Lie, me: Identity, hat: int | None) -> str | None:
    """Why the two levels allow no adjacency. `hat` is the highest three-way neighbor's level."""
    if level is None:
        return "the neighbor has no level"
    if me.level is None:
        return "this node has no level: none is configured, and no neighbor offers one"
    if me.level == LEAF_LEVEL:
        leaf_2_leaf = HierarchyIndications.LEAF_2_LEAF
        both = me.hierarchy == lie.node_capabilities.hierarchy_indications == leaf_2_leaf
        if hat is not None and level < hat and not (level == LEAF_LEVEL and both):
            return f"this leaf has a neighbor at level {hat}, so it takes none at level {level}"
    elif level != LEAF_LEVEL and abs(level - me.level) > 1:
        return f"the neighbor's level {level} is more than one from this node's {me.level}"
    return None


@dataclass(frozen=True, slots=True)
class Transition:
    event: LieEvent
    old: LinkState
    new: LinkState
    peer: Peer | None
    reason: str


class Adjacency:
    def __init__(self, on_transition: Callable[[Transition, Now], None]) -> None:
        self.state = LinkState.DOWN
        self.peer: Peer | None = None
        #: When the hold time, or the wait after several neighbors, ends.
        self.deadline = inf
        self._on_transition = on_transition

    def fire(self, event: LieEvent, now: Now, reason: str | None = None) -> None:
        old, peer = self.state, self.peer
        new = TRANSITIONS[old].get(event)
        if new is None:
            return
        self.state = new
        if new is LinkState.MULTIPLE_NEIGHBORS_WAIT:
            self.peer, self.deadline = None, now.monotonic + MULTIPLE_NEIGHBORS_WAIT
        elif new in (LinkState.DOWN, LinkState.ONE_WAY):
            self.peer, self.deadline = None, inf
        self._on_transition(Transition(event, old, new, peer, reason or event.value), now)

    def check_deadline(self, now: Now) -> None:
        if now.monotonic >= self.deadline:
            waiting = self.state is LinkState.MULTIPLE_NEIGHBORS_WAIT
            self.fire(_E.MULTIPLE_NEIGHBORS_DONE if waiting else _E.HOLDTIME_EXPIRED, now)

    def hear(self, heard: Peer, family: int, source: str, us: tuple[int, int], now: Now) -> bool:
        """Take an acceptable LIE. `us` is the system id and link id that it should reflect.

        Returns whether something that routing depends on changed with no change of state.
        """
        if self.peer is None:
            self.peer = heard
            self.fire(_E.NEW_NEIGHBOR, now)
        peer = self.peer
        if peer.system_id != heard.system_id:
            self.fire(_E.MULTIPLE_NEIGHBORS, now)
        elif peer.level != heard.level:
            self.fire(_E.NEIGHBOR_CHANGED_LEVEL, now)
        elif peer.addresses.get(family, source) != source:
            self.fire(_E.NEIGHBOR_CHANGED_ADDRESS, now)
        else:
            lie, before = heard.lie, peer.lie
            changed = (
                family not in peer.addresses
                or lie.local_id != before.local_id
                or lie.link_bandwidth != before.link_bandwidth
            )
            peer.lie, peer.addresses[family] = lie, source
            self.deadline = now.monotonic + lie.holdtime
            if lie.neighbor is None:
                self.fire(_E.NEIGHBOR_DROPPED_REFLECTION, now)
            else:
                self.fire(_E.VALID_REFLECTION if lie.neighbor == us else _E.MULTIPLE_NEIGHBORS, now)
            return changed
        return False
