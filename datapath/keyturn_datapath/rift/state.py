"""Snapshots of a running router. Times are POSIX seconds; none of these holds a secret."""

from dataclasses import dataclass
from enum import Enum

from keyturn_datapath.keychain import KeySource as KeySource
from keyturn_datapath.keychain import KeyUsage as KeyUsage
from keyturn_datapath.rift.packets import TieId


class LinkState(Enum):
    DOWN = "down"
    ONE_WAY = "one-way"
    TWO_WAY = "two-way"
    THREE_WAY = "three-way"
    MULTIPLE_NEIGHBORS_WAIT = "multiple-neighbors-wait"


@dataclass(frozen=True, slots=True)
class CounterState:
    name: str
    packets: int = 0
    bytes: int = 0
    #: Per second, over the last ten changes. None until two changes lie apart in time.
    packet_rate: float | None = None
    byte_rate: float | None = None
    last_change: float | None = None


@dataclass(frozen=True, slots=True)
class SecurityState:
    key_chain: str | None
    #: 0 is unauthenticated. None means that no key is valid, so nothing is sent.
    send_key_id: int | None
    accept_key_ids: tuple[int, ...]
    send_key_source: KeySource
    accept_key_source: KeySource
    #: Always all sixteen.
    counters: tuple[CounterState, ...]


@dataclass(frozen=True, slots=True)
class NonceState:
    last_received_lie: int | None
    last_sent: int | None
    #: When the nonce rises next, unless the link changes state first.
    next_increase: float


@dataclass(frozen=True, slots=True)
class NeighborState:
    system_id: int
    #: Chosen by the neighbor; characters that cannot be printed are escaped.
    name: str | None
    level: int
    address: str
    outer_key_id: int
    #: None unless the link is three-way.
    up_since: float | None


@dataclass(frozen=True, slots=True)
class InterfaceState:
    name: str
    state: LinkState
    flaps: int
    #: A sentence on why the link is not three-way, such as a key that the two ends disagree on.
    down_reason: str | None
    neighbor: NeighborState | None
    security: SecurityState
    nonces: NonceState
    #: When the last authentic LIE came.
    last_heard: float | None = None


@dataclass(frozen=True, slots=True)
class TieState:
    id: TieId
    sequence: int
    remaining_lifetime: int
    origin_key_id: int
    #: Its originator is another, reachable node, and it is within flooding scope.
    live: bool
