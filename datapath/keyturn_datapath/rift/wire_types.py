"""Thrift's binary types, bound to the named tuples that hold packets.

The library's C decoder does all reading. Its encoder is not used: it takes only signed integers,
and copying a packet into signed form costs more than writing the bytes directly.
"""

import struct
from collections.abc import Callable
from typing import Any, NamedTuple

from thrift.protocol import fastbinary
from thrift.protocol.TBase import TFrozenBase
from thrift.Thrift import TType
from thrift.transport.TTransport import TMemoryBuffer

_STOP = b"\0"
_count = struct.Struct("!I").pack


class WireType(NamedTuple):
    code: int
    write: Callable[[Any], bytes]
    #: What the decoder needs to know beyond the code.
    spec: Any = None
    #: Turns what the decoder gives into what the packet holds.
    convert: Callable[[Any], Any] | None = None


class Field(NamedTuple):
    id: int
    name: str
    type: WireType
    required: bool = False


def _unsigned(code: int, layout: str) -> WireType:
    packer = struct.Struct(layout)
    return WireType(code, packer.pack, convert=((1 << 8 * packer.size) - 1).__and__)


def _write_binary(value: bytes) -> bytes:
    return _count(len(value)) + value


BOOL = WireType(TType.BOOL, struct.Struct("?").pack)
U8 = _unsigned(TType.BYTE, "!B")
U16 = _unsigned(TType.I16, "!H")
U32 = _unsigned(TType.I32, "!I")
U64 = _unsigned(TType.I64, "!Q")
BINARY = WireType(TType.STRING, _write_binary, "BINARY")
STRING = WireType(TType.STRING, lambda text: _write_binary(text.encode(errors="replace")), "UTF8")


def _collection(code: int, item: WireType) -> WireType:
    head, write_item, convert = bytes([item.code]), item.write, item.convert
    return WireType(
        code,
        lambda items: head + _count(len(items)) + b"".join(map(write_item, items)),
        (item.code, item.spec, False),
        (lambda items: tuple(map(convert, items))) if convert else tuple,
    )


def list_of(item: WireType) -> WireType:
    return _collection(TType.LIST, item)


def set_of(item: WireType) -> WireType:
    return _collection(TType.SET, item)


def map_of(key: WireType, value: WireType) -> WireType:
    """A map whose values are structs."""
    head = bytes([key.code, value.code])
    write_key, write_value, convert = key.write, value.write, key.convert

    def write(items: dict[Any, Any]) -> bytes:
        body = b"".join([write_key(k) + write_value(v) for k, v in items.items()])
        return head + _count(len(items)) + body

    return WireType(
        TType.MAP,
        write,
        (key.code, key.spec, value.code, value.spec, False),
        (lambda items: {convert(k): v for k, v in items.items()}) if convert else None,
    )


def read_by(build: Callable[..., Any], *fields: Field) -> list[Any]:
    """The decoder's spec of a struct that becomes `build(cls, **fields as they are on the wire)`.

    The decoder calls a frozen class with the fields as keywords and keeps whatever comes back, so
    a `__new__` that returns the final value spares a second pass over the packet.
    """
    by_id: list[Any] = [None] * (max(field.id for field in fields) + 1)
    for field in fields:
        by_id[field.id] = (field.id, field.type.code, field.name, field.type.spec, None)
    return [type("Reader", (TFrozenBase,), {"__new__": build}), tuple(by_id)]


def struct_of(model: Any, *fields: Field, build: Callable[..., Any] | None = None) -> WireType:
    """A struct held in the named tuple `model`. `build` replaces the general, slower reader."""
    names = model._fields
    writers = [
        (names.index(f.name), struct.pack("!BH", f.type.code, f.id), f.type.write) for f in fields
    ]
    conversions = [(f.name, f.type.convert) for f in fields if f.type.convert]
    required = frozenset(f.name for f in fields if f.required)

    def write(value: tuple[Any, ...]) -> bytes:
        out = b""
        for index, head, write_member in writers:
            if (member := value[index]) is not None:
                out += head + write_member(member)
        return out + _STOP

    def read(_: type, **members: Any) -> Any:
        # The library does not enforce required fields.
        if not members.keys() >= required:
            raise ValueError(f"{model.__name__} lacks {min(required - members.keys())}")
        for name, convert in conversions:
            if name in members:
                members[name] = convert(members[name])
        return tuple.__new__(model, map(members.get, names))

    return WireType(TType.STRUCT, write, read_by(build or read, *fields))


class _Source:
    """The little of a Thrift protocol that the C decoder looks at."""

    __slots__ = ("container_length_limit", "string_length_limit", "trans")

    def __init__(self, data: bytes) -> None:
        self.trans = TMemoryBuffer(data)
        # Otherwise a declared length would be allocated before any of it is read.
        self.string_length_limit = self.container_length_limit = len(data)


def read(wire_type: WireType, data: bytes) -> Any:
    """Decode a struct. Bad input raises exceptions of many kinds."""
    return fastbinary.decode_binary(None, _Source(data), wire_type.spec)
