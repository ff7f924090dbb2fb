"""Thrift's binary types, bound to the named tuples that hold packets.

The library's C decoder does all reading. Its encoder is not used: it takes only signed integers,
and copying a packet into signed form costs more than writing the bytes directly.
"""

import struct
from collections.abc import Callable
from io import BytesIO
from typing import Any, NamedTuple, NoReturn

from thrift.protocol import fastbinary
from thrift.protocol.TBase import TFrozenBase
from thrift.Thrift import TType

_STOP = b"\0"
_count = struct.Struct("!I").pack


class WireType(NamedTuple):
    code: int
    write: Callable[[Any], bytes]
    #: What the decoder needs to know beyond the code.
    spec: Any = None
    #: Turns what the decoder gives into what the packet holds.
    convert: Callable[[Any], Any] | None = None
    #: For an integer, the bits to keep of the signed value that the decoder gives.
    mask: int = 0


class Field(NamedTuple):
    id: int
    name: str
    type: WireType
    required: bool = False


def _unsigned(code: int, layout: str) -> WireType:
    packer = struct.Struct(layout)
    mask = (1 << 8 * packer.size) - 1
    return WireType(code, packer.pack, convert=mask.__and__, mask=mask)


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


def _builder(model: Any, fields: tuple[Field, ...]) -> Callable[..., Any]:
    """Write out the function that makes `model`, as `dataclasses` does for `__init__`.

    It is twice as fast as a loop over the fields. A required field, which the library does not
    enforce, is a parameter without a default.
    """
    scope: dict[str, Any] = {"new": tuple.__new__, "model": model}
    members = {}
    for _, name, wire_type, required in fields:
        members[name] = name
        if wire_type.mask:
            members[name] = f"{name} & {wire_type.mask}"
        elif wire_type.convert:
            scope[f"convert_{name}"] = wire_type.convert
            members[name] = f"convert_{name}({name})"
        if members[name] != name and not required:
            members[name] = f"None if {name} is None else {members[name]}"
    parameters = ", ".join(f.name if f.required else f"{f.name}=None" for f in fields)
    values = "".join(f"{members[name]}, " for name in model._fields)
    build: Callable[..., Any] = eval(f"lambda _, *, {parameters}: new(model, ({values}))", scope)
    return build


def struct_of(model: Any, *fields: Field) -> WireType:
    """A struct held in the named tuple `model`."""
    writers = [
        (model._fields.index(f.name), struct.pack("!BH", f.type.code, f.id), f.type.write)
        for f in fields
    ]

    def write(value: tuple[Any, ...]) -> bytes:
        out = b""
        for index, head, write_member in writers:
            if (member := value[index]) is not None:
                out += head + write_member(member)
        return out + _STOP

    return WireType(TType.STRUCT, write, read_by(_builder(model, fields), *fields))


class _Source:
    """The little that the C decoder uses of a Thrift protocol and of its transport."""

    __slots__ = ("container_length_limit", "cstringio_buf", "string_length_limit")

    def __init__(self, data: bytes) -> None:
        self.cstringio_buf = BytesIO(data)
        # Otherwise a declared length would be allocated before any of it is read.
        self.string_length_limit = self.container_length_limit = len(data)

    @property
    def trans(self) -> "_Source":
        return self

    def cstringio_refill(self, partial: bytes, wanted: int) -> NoReturn:
        raise EOFError


def read(wire_type: WireType, data: bytes) -> Any:
    """Decode a struct. Bad input raises exceptions of many kinds."""
    return fastbinary.decode_binary(None, _Source(data), wire_type.spec)
