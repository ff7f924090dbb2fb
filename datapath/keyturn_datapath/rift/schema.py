"""The Thrift schema of RFC 9692, section 7, version 8.0."""

import struct
from typing import Any

from keyturn_datapath.rift import packets as p
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.wire_types import (
    BINARY,
    BOOL,
    STRING,
    U8,
    U16,
    U32,
    U64,
    Field,
    WireType,
    list_of,
    map_of,
    read_by,
    set_of,
    struct_of,
)

_STRUCT = 12
_new = tuple.__new__


def _required(field_id: int, name: str, wire_type: WireType) -> Field:
    return Field(field_id, name, wire_type, required=True)


def _ipv4_prefix(_: type, address: int, prefixlen: int) -> Prefix:
    if not 0 <= prefixlen <= 32:
        raise ValueError("an IPv4 prefix is longer than 32 bits")
    return _new(Prefix, (4, address & U32.mask, prefixlen))


def _ipv6_prefix(_: type, address: bytes, prefixlen: int) -> Prefix:
    length = prefixlen & 0xFF
    if not length <= 8 * len(address) <= 128:
        raise ValueError("an IPv6 prefix's address does not fit its length")
    return _new(Prefix, (6, int.from_bytes(address.ljust(16, b"\0")), length))


def _ip_prefix(_: type, ipv4: Prefix | None = None, ipv6: Prefix | None = None) -> Prefix:
    prefix = ipv4 or ipv6
    if prefix is None or (ipv4 and ipv6):
        raise ValueError("a prefix must be of one address family")
    return prefix


_pack_ipv4 = struct.Struct("!BH BHI BHB xx").pack
_pack_ipv6 = struct.Struct("!BH BHI16s BHB xx").pack


def _write_prefix(prefix: Prefix) -> bytes:
    version, address, length = prefix
    if version == 4:
        return _pack_ipv4(_STRUCT, 1, U32.code, 1, address, U8.code, 2, length)
    return _pack_ipv6(_STRUCT, 2, BINARY.code, 1, 16, address.to_bytes(16), U8.code, 2, length)


def _family(field_id: int, name: str, build: Any, address: WireType) -> Field:
    spec = read_by(build, Field(1, "address", address), Field(2, "prefixlen", U8))
    return Field(field_id, name, WireType(_STRUCT, _write_prefix, spec))


PREFIX = WireType(
    _STRUCT,
    _write_prefix,
    read_by(
        _ip_prefix, _family(1, "ipv4", _ipv4_prefix, U32), _family(2, "ipv6", _ipv6_prefix, BINARY)
    ),
)
TIMESTAMP = struct_of(p.Timestamp, _required(1, "AS_sec", U64), Field(2, "AS_nsec", U32))
PACKET_HEADER = struct_of(
    p.PacketHeader,
    _required(1, "major_version", U8),
    _required(2, "minor_version", U16),
    _required(3, "sender", U64),
    Field(4, "level", U8),
)
NEIGHBOR = struct_of(p.Neighbor, _required(1, "originator", U64), _required(2, "remote_id", U32))
NODE_CAPABILITIES = struct_of(
    p.NodeCapabilities,
    _required(1, "protocol_minor_version", U16),
    Field(2, "flood_reduction", BOOL),
    Field(3, "hierarchy_indications", U32),
)
LINK_CAPABILITIES = struct_of(
    p.LinkCapabilities, Field(1, "bfd", BOOL), Field(2, "ipv4_forwarding_capable", BOOL)
)
LIE = struct_of(
    p.Lie,
    Field(1, "name", STRING),
    _required(2, "local_id", U32),
    _required(3, "flood_port", U16),
    Field(4, "link_mtu_size", U32),
    Field(5, "link_bandwidth", U32),
    Field(6, "neighbor", NEIGHBOR),
    Field(7, "pod", U32),
    _required(10, "node_capabilities", NODE_CAPABILITIES),
    Field(11, "link_capabilities", LINK_CAPABILITIES),
    _required(12, "holdtime", U16),
    Field(13, "label", U32),
    Field(21, "not_a_ztp_offer", BOOL),
    Field(22, "you_are_flood_repeater", BOOL),
    Field(23, "you_are_sending_too_quickly", BOOL),
    Field(24, "instance_name", STRING),
    # The RFC uses FabricIDType without defining it. Other implementations send an i16.
    Field(35, "fabric_id", U16),
)
TIE_ID = struct_of(
    p.TieId,
    _required(1, "direction", U32),
    _required(2, "originator", U64),
    _required(3, "tietype", U32),
    _required(4, "tie_nr", U32),
)
TIE_HEADER = struct_of(
    p.TieHeader,
    _required(2, "tieid", TIE_ID),
    _required(3, "seq_nr", U64),
    Field(10, "origination_time", TIMESTAMP),
    Field(12, "origination_lifetime", U32),
)
TIE_HEADER_WITH_LIFETIME = struct_of(
    p.TieHeaderWithLifetime,
    _required(1, "header", TIE_HEADER),
    _required(2, "remaining_lifetime", U32),
)
TIDE = struct_of(
    p.Tide,
    _required(1, "start_range", TIE_ID),
    _required(2, "end_range", TIE_ID),
    _required(3, "headers", list_of(TIE_HEADER_WITH_LIFETIME)),
)
TIRE = struct_of(p.Tire, _required(1, "headers", set_of(TIE_HEADER_WITH_LIFETIME)))
LINK_ID_PAIR = struct_of(
    p.LinkIdPair,
    _required(1, "local_id", U32),
    _required(2, "remote_id", U32),
    Field(10, "platform_interface_index", U32),
    Field(11, "platform_interface_name", STRING),
    Field(12, "trusted_outer_security_key", U8),
    Field(13, "bfd_up", BOOL),
    Field(14, "address_families", set_of(U32)),
)
NODE_NEIGHBOR = struct_of(
    p.NodeNeighbor,
    _required(1, "level", U8),
    Field(3, "cost", U32),
    Field(4, "link_ids", set_of(LINK_ID_PAIR)),
    Field(5, "bandwidth", U32),
)
NODE_ELEMENT = struct_of(
    p.NodeElement,
    _required(1, "level", U8),
    _required(2, "neighbors", map_of(U64, NODE_NEIGHBOR)),
    _required(3, "capabilities", NODE_CAPABILITIES),
    Field(4, "flags", struct_of(p.NodeFlags, Field(1, "overload", BOOL))),
    Field(5, "name", STRING),
    Field(6, "pod", U32),
    Field(7, "startup_time", U64),
    Field(10, "miscabled_links", set_of(U32)),
    Field(12, "same_plane_tofs", set_of(U64)),
    Field(20, "fabric_id", U16),
)
PREFIX_SEQUENCE = struct_of(
    p.PrefixSequence, _required(1, "timestamp", TIMESTAMP), Field(2, "transactionid", U8)
)
PREFIX_ATTRIBUTES = struct_of(
    p.PrefixAttributes,
    _required(2, "metric", U32),
    Field(3, "tags", set_of(U64)),
    Field(4, "monotonic_clock", PREFIX_SEQUENCE),
    Field(6, "loopback", BOOL),
    Field(7, "directly_attached", BOOL),
    Field(10, "from_link", U32),
    Field(12, "label", U32),
)
PREFIX_ELEMENT = struct_of(
    p.PrefixElement, _required(1, "prefixes", map_of(PREFIX, PREFIX_ATTRIBUTES))
)
KEY_VALUE = struct_of(p.KeyValue, Field(1, "targets", U64), Field(2, "value", BINARY))
KEY_VALUE_ELEMENT = struct_of(p.KeyValueElement, _required(1, "keyvalues", map_of(U32, KEY_VALUE)))
TIE_ELEMENT = struct_of(
    p.TieElement,
    Field(1, "node", NODE_ELEMENT),
    Field(2, "prefixes", PREFIX_ELEMENT),
    Field(3, "positive_disaggregation_prefixes", PREFIX_ELEMENT),
    Field(5, "negative_disaggregation_prefixes", PREFIX_ELEMENT),
    Field(6, "external_prefixes", PREFIX_ELEMENT),
    Field(7, "positive_external_disaggregation_prefixes", PREFIX_ELEMENT),
    Field(9, "keyvalues", KEY_VALUE_ELEMENT),
)
TIE = struct_of(p.Tie, _required(1, "header", TIE_HEADER), _required(2, "element", TIE_ELEMENT))
PACKET_CONTENT = struct_of(
    p.PacketContent,
    Field(1, "lie", LIE),
    Field(2, "tide", TIDE),
    Field(3, "tire", TIRE),
    Field(4, "tie", TIE),
)
PACKET = struct_of(
    p.Packet, _required(1, "header", PACKET_HEADER), _required(2, "content", PACKET_CONTENT)
)
