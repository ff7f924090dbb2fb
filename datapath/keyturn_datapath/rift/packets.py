"""RIFT's packets, with the field names of RFC 9692, section 7.

All integers are unsigned. An optional field that is absent on the wire is None: the reader applies
the RFC's default. Thrift sets are tuples, in no meaningful order.
"""

from collections.abc import Mapping
from enum import IntEnum
from typing import NamedTuple

from keyturn_datapath.rift.prefix import Prefix

MAJOR_VERSION = 8
MINOR_VERSION = 0
LEAF_LEVEL = 0
TOP_OF_FABRIC_LEVEL = 24
DEFAULT_MTU = 1400
DEFAULT_BANDWIDTH = 100
DEFAULT_DISTANCE = 1
INFINITE_DISTANCE = 0x7FFFFFFF
DEFAULT_FABRIC_ID = 1


class Direction(IntEnum):
    SOUTH = 1
    NORTH = 2


class TieType(IntEnum):
    NODE = 2
    PREFIX = 3
    POSITIVE_DISAGGREGATION_PREFIX = 4
    NEGATIVE_DISAGGREGATION_PREFIX = 5
    PG_PREFIX = 6
    KEY_VALUE = 7
    EXTERNAL_PREFIX = 8
    POSITIVE_EXTERNAL_DISAGGREGATION_PREFIX = 9


_DIRECTION_NAMES = {int(each): each.name.lower() for each in Direction}
_TYPE_NAMES = {int(each): each.name.lower().replace("_", "-") for each in TieType}


class HierarchyIndications(IntEnum):
    LEAF_ONLY = 0
    LEAF_2_LEAF = 1
    TOP_OF_FABRIC = 2


class PacketHeader(NamedTuple):
    major_version: int
    minor_version: int
    sender: int
    level: int | None = None


class Neighbor(NamedTuple):
    originator: int
    remote_id: int


class NodeCapabilities(NamedTuple):
    protocol_minor_version: int = MINOR_VERSION
    flood_reduction: bool | None = None
    hierarchy_indications: int | None = None


class LinkCapabilities(NamedTuple):
    bfd: bool | None = None
    ipv4_forwarding_capable: bool | None = None


class Lie(NamedTuple):
    local_id: int
    flood_port: int
    node_capabilities: NodeCapabilities
    holdtime: int
    name: str | None = None
    link_mtu_size: int | None = None
    link_bandwidth: int | None = None
    neighbor: Neighbor | None = None
    pod: int | None = None
    link_capabilities: LinkCapabilities | None = None
    label: int | None = None
    not_a_ztp_offer: bool | None = None
    you_are_flood_repeater: bool | None = None
    you_are_sending_too_quickly: bool | None = None
    instance_name: str | None = None
    fabric_id: int | None = None


class TieId(NamedTuple):
    """Sorts in the RFC's order. `tietype` may be a number that `TieType` lacks."""

    direction: int
    originator: int
    tietype: int
    tie_nr: int

    def __str__(self) -> str:
        """As in `north/101/prefix/1`."""
        direction = _DIRECTION_NAMES.get(self.direction, self.direction)
        tietype = _TYPE_NAMES.get(self.tietype, self.tietype)
        return f"{direction}/{self.originator}/{tietype}/{self.tie_nr}"


class Timestamp(NamedTuple):
    AS_sec: int
    AS_nsec: int | None = None


class TieHeader(NamedTuple):
    tieid: TieId
    seq_nr: int
    origination_time: Timestamp | None = None
    origination_lifetime: int | None = None


class TieHeaderWithLifetime(NamedTuple):
    header: TieHeader
    remaining_lifetime: int


class Tide(NamedTuple):
    start_range: TieId
    end_range: TieId
    headers: tuple[TieHeaderWithLifetime, ...]


class Tire(NamedTuple):
    headers: tuple[TieHeaderWithLifetime, ...]


class LinkIdPair(NamedTuple):
    local_id: int
    remote_id: int
    platform_interface_index: int | None = None
    platform_interface_name: str | None = None
    trusted_outer_security_key: int | None = None
    bfd_up: bool | None = None
    address_families: tuple[int, ...] | None = None


class NodeNeighbor(NamedTuple):
    level: int
    cost: int | None = None
    link_ids: tuple[LinkIdPair, ...] | None = None
    bandwidth: int | None = None


class NodeFlags(NamedTuple):
    overload: bool | None = None


class NodeElement(NamedTuple):
    level: int
    neighbors: Mapping[int, NodeNeighbor]
    capabilities: NodeCapabilities = NodeCapabilities()
    flags: NodeFlags | None = None
    name: str | None = None
    pod: int | None = None
    startup_time: int | None = None
    miscabled_links: tuple[int, ...] | None = None
    same_plane_tofs: tuple[int, ...] | None = None
    fabric_id: int | None = None


class PrefixSequence(NamedTuple):
    timestamp: Timestamp
    transactionid: int | None = None


class PrefixAttributes(NamedTuple):
    metric: int
    tags: tuple[int, ...] | None = None
    monotonic_clock: PrefixSequence | None = None
    loopback: bool | None = None
    directly_attached: bool | None = None
    from_link: int | None = None
    label: int | None = None


class PrefixElement(NamedTuple):
    prefixes: Mapping[Prefix, PrefixAttributes]


class KeyValue(NamedTuple):
    targets: int | None = None
    value: bytes | None = None


class KeyValueElement(NamedTuple):
    keyvalues: Mapping[int, KeyValue]


class TieElement(NamedTuple):
    """A union. It is empty in a TIE of a type that this schema does not know."""

    node: NodeElement | None = None
    prefixes: PrefixElement | None = None
    positive_disaggregation_prefixes: PrefixElement | None = None
    negative_disaggregation_prefixes: PrefixElement | None = None
    external_prefixes: PrefixElement | None = None
    positive_external_disaggregation_prefixes: PrefixElement | None = None
    keyvalues: KeyValueElement | None = None


#: The member of `TieElement` that a TIE of each type carries.
ELEMENT_OF_TYPE: Mapping[int, str] = {
    TieType.NODE: "node",
    TieType.PREFIX: "prefixes",
    TieType.POSITIVE_DISAGGREGATION_PREFIX: "positive_disaggregation_prefixes",
    TieType.NEGATIVE_DISAGGREGATION_PREFIX: "negative_disaggregation_prefixes",
    TieType.KEY_VALUE: "keyvalues",
    TieType.EXTERNAL_PREFIX: "external_prefixes",
    TieType.POSITIVE_EXTERNAL_DISAGGREGATION_PREFIX: "positive_external_disaggregation_prefixes",
}


class Tie(NamedTuple):
    header: TieHeader
    element: TieElement

    @property
    def content(self) -> NodeElement | PrefixElement | KeyValueElement | None:
        """The member of the element that belongs to this TIE's type."""
        name = ELEMENT_OF_TYPE.get(self.header.tieid.tietype)
        return getattr(self.element, name) if name else None


class PacketContent(NamedTuple):
    """A union: a decoded packet has exactly one member."""

    lie: Lie | None = None
    tide: Tide | None = None
    tire: Tire | None = None
    tie: Tie | None = None

    @property
    def kind(self) -> str:
        return "LIE" if self.lie else "TIE" if self.tie else "TIDE" if self.tide else "TIRE"


class Packet(NamedTuple):
    header: PacketHeader
    content: PacketContent
