"""The UDP datagrams in a capture's frames, put together again where IP split them."""

import socket
import struct
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dpkt import ethernet, ip, ip6, sll, sll2

from keyturn.tools.decode.capture import Frame

_UDP_HEADER = struct.Struct("!HHH2x")
_MOST_UNFINISHED = 1024


def _bare(data: bytes) -> Any:
    return ip6.IP6(data) if data[0] >> 4 == 6 else ip.IP(data)


#: By tcpdump's LINKTYPE number, how to reach the network layer.
_LINKS: dict[int, Callable[[bytes], Any]] = {
    1: lambda data: ethernet.Ethernet(data).data,
    113: lambda data: sll.SLL(data).data,
    276: lambda data: sll2.SLL2(data).data,
    **dict.fromkeys((0, 108), lambda data: _bare(data[4:])),
    **dict.fromkeys((12, 14, 101, 228, 229), _bare),
}


class Datagram(NamedTuple):
    frame: int
    time: float | None
    source: str
    source_port: int
    destination: str
    destination_port: int
    ttl: int
    #: The length that was sent. The capture may hold less of it.
    size: int
    data: bytes


@dataclass(slots=True)
class _Pieces:
    """The fragments of one IP packet so far, by offset."""

    by_offset: dict[int, bytes] = field(default_factory=dict)
    held: int = 0
    length: int | None = None
    first: Datagram | None = None

    def joined(self) -> bytes:
        """Return the data up to the first gap."""
        data = bytearray()
        for offset, piece in sorted(self.by_offset.items()):
            if offset > len(data):
                break
            data[offset : offset + len(piece)] = piece
        return bytes(data)


class Datagrams:
    def __init__(self) -> None:
        self.frames = 0
        #: Frames that could not be looked into, by link type.
        self.unknown_links: Counter[int] = Counter()
        self._unfinished: dict[tuple[bytes, bytes, int], _Pieces] = {}

    def read(self, frames: Iterable[Frame]) -> Iterator[Datagram]:
        """A datagram that lacks a fragment comes last, with as much as there is of it."""
        for frame in frames:
            self.frames += 1
            packet = self._network_layer(frame)
            if isinstance(packet, ip.IP | ip6.IP6) and getattr(packet, "p", 0) == ip.IP_PROTO_UDP:
                yield from self._take(frame, packet)
        yield from self._give_up(keep=0)

    def _network_layer(self, frame: Frame) -> Any:
        if frame.link_type not in _LINKS:
            self.unknown_links[frame.link_type] += 1
            return None
        try:
            return _LINKS[frame.link_type](frame.data)
        except Exception:
            return None  # dpkt reports a malformed frame by errors of many kinds.

    def _take(self, frame: Frame, packet: Any) -> Iterator[Datagram]:
        data = bytes(packet.data)
        if isinstance(packet, ip.IP):
            packet_id, offset, more = packet.id, 8 * packet.offset, packet.mf
        elif (header := packet.extension_hdrs.get(ip.IP_PROTO_FRAGMENT)) is not None:
            packet_id, offset, more = header.id, 8 * header.frag_off, header.m_flag
        else:
            packet_id = offset = more = 0
        if offset or more:
            name = (packet.src, packet.dst, packet_id)
            pieces = self._unfinished.setdefault(name, _Pieces())
            pieces.held += len(data) - len(pieces.by_offset.get(offset, b""))
            pieces.by_offset[offset] = data
            if not offset:
                pieces.first = _datagram(frame, packet, data)
            if not more:
                pieces.length = offset + len(data)
            if pieces.length is None or pieces.held < pieces.length:
                yield from self._give_up(keep=_MOST_UNFINISHED)
                return
            data = self._unfinished.pop(name).joined()
        if datagram := _datagram(frame, packet, data):
            yield datagram

    def _give_up(self, keep: int) -> Iterator[Datagram]:
        while len(self._unfinished) > keep:
            if first := self._unfinished.pop(next(iter(self._unfinished))).first:
                yield first


def _datagram(frame: Frame, packet: Any, data: bytes) -> Datagram | None:
    if len(data) < _UDP_HEADER.size:
        return None
    source_port, port, length = _UDP_HEADER.unpack_from(data)
    family, ttl = (
        (socket.AF_INET6, packet.hlim) if len(packet.src) == 16 else (socket.AF_INET, packet.ttl)
    )
    source, destination = (socket.inet_ntop(family, end) for end in (packet.src, packet.dst))
    size, payload = max(length - _UDP_HEADER.size, 0), data[_UDP_HEADER.size : length]
    return Datagram(
        frame.number, frame.time, source, source_port, destination, port, ttl, size, payload
    )
