"""The frames of pcap and pcapng files.

dpkt's readers are not used: they take every frame for one of the first interface, and pass over
the end of a file that was cut short.
"""

import struct
from collections.abc import Iterator
from itertools import count
from typing import IO, NamedTuple

from keyturn.tools.errors import ToolError

_MAX_RECORD = 16 << 20
#: Each pcap magic number, with its byte order and the parts of a second that it counts.
_PCAP = {
    b"\xa1\xb2\xc3\xd4": (">", 1e6),
    b"\xd4\xc3\xb2\xa1": ("<", 1e6),
    b"\xa1\xb2\x3c\x4d": (">", 1e9),
    b"\x4d\x3c\xb2\xa1": ("<", 1e9),
}
_SECTION = b"\x0a\x0d\x0d\x0a"
_BYTE_ORDERS = {b"\x1a\x2b\x3c\x4d": ">", b"\x4d\x3c\x2b\x1a": "<"}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_RESOLUTION, _OFFSET = 9, 14


class Frame(NamedTuple):
    #: From 1, as tcpdump and Wireshark count.
    number: int
    time: float | None
    link_type: int
    data: bytes


class _Interface(NamedTuple):
    link_type: int
    ticks: int
    offset: int


class _Damage(Exception):
    """The text completes "The capture ..."."""


def read_frames(stream: IO[bytes], name: str) -> Iterator[Frame]:
    """Yield each whole frame. Damage raises ToolError, after the frames that precede it."""
    magic, numbers = stream.read(4), count(1)
    if magic not in _PCAP and magic != _SECTION:
        raise ToolError(f"{name} is {'not a pcap or pcapng file' if magic else 'empty'}.")
    try:
        for frame in _pcapng(stream) if magic == _SECTION else _pcap(stream, *_PCAP[magic]):
            yield Frame(next(numbers), *frame)
    except (_Damage, struct.error, IndexError) as error:
        what = error if isinstance(error, _Damage) else "is damaged"
        raise ToolError(f"{name} {what} after frame {next(numbers) - 1}.") from None


def _take(stream: IO[bytes], size: int) -> bytes:
    if not 0 <= size <= _MAX_RECORD:
        raise _Damage("is damaged: a record has an impossible length")
    data = stream.read(size)
    if len(data) < size:
        raise _Damage("is cut short")
    return data


def _pcap(stream: IO[bytes], order: str, ticks: float) -> Iterator[tuple[float, int, bytes]]:
    link_type = struct.unpack(f"{order}16xI", _take(stream, 20))[0] & 0xFFFF
    while first := stream.read(1):
        seconds, fraction, size = struct.unpack(f"{order}III4x", first + _take(stream, 15))
        yield seconds + fraction / ticks, link_type, _take(stream, size)


def _pcapng(stream: IO[bytes]) -> Iterator[tuple[float | None, int, bytes]]:
    order, kind = "<", _SECTION
    interfaces: list[_Interface] = []
    while kind:
        # The shortest block has its length twice, and in a section's the byte order comes next.
        head = kind + _take(stream, 12 - len(kind))
        if head.startswith(_SECTION):
            if head[8:] not in _BYTE_ORDERS:
                raise _Damage("is damaged")
            order, interfaces = _BYTE_ORDERS[head[8:]], []
        block_type, length = struct.unpack_from(f"{order}II", head)
        rest = head[8:] + _take(stream, length - 12)
        if rest[-4:] != head[4:8]:
            raise _Damage("is damaged")
        body = rest[:-4]
        if block_type == _INTERFACE:
            interfaces.append(_interface(body, order))
        elif block_type == _SIMPLE_PACKET:
            yield None, interfaces[0].link_type, body[4:]
        elif block_type in (_PACKET, _OLD_PACKET):
            layout = "IIII" if block_type == _PACKET else "H2xIII"
            index, high, low, size = struct.unpack_from(order + layout, body)
            link_type, ticks, offset = interfaces[index]
            yield offset + (high << 32 | low) / ticks, link_type, body[20 : 20 + size]
        kind = stream.read(4)


def _interface(body: bytes, order: str) -> _Interface:
    ticks, offset, at = 10**6, 0, 8
    while at < len(body):
        code, length = struct.unpack_from(f"{order}HH", body, at)
        if code == _RESOLUTION:
            ticks = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == _OFFSET:
            (offset,) = struct.unpack_from(f"{order}q", body, at + 4)
        at += 4 + (length + 3) // 4 * 4
    return _Interface(struct.unpack_from(f"{order}H", body)[0], ticks, offset)
