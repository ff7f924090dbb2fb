"""Receives and sends datagrams without letting go of the interpreter.

The socket module lets go of it for each one. While management is busy, getting it back can take
milliseconds: a flood of forgeries then overflows the socket and takes the LIEs with it, and the
hellos of a few hundred links take longer than their hold time.
"""

import ctypes
import mmap
import socket
import struct
from ctypes import c_char_p, c_int, c_size_t, c_ssize_t, c_uint, c_void_p
from functools import lru_cache

BATCH = 64

# Unlike CDLL, PyDLL keeps the interpreter during a call. These never block.
_libc = ctypes.PyDLL(None)
_recvmmsg, _sendto = _libc.recvmmsg, _libc.sendto
_recvmmsg.argtypes = (c_int, c_void_p, c_uint, c_int, c_void_p)
_sendto.argtypes = (c_int, c_char_p, c_size_t, c_int, c_char_p, c_uint)
_sendto.restype = c_ssize_t
_DONT_WAIT = int(socket.MSG_DONTWAIT)

#: When the kernel took it in, the data, its source address and port, and its TTL or else 0.
Arrival = tuple[tuple[int, ...], bytes, str, int, int]

# Each datagram has a slot: the sender's address, control messages, then the data.
_NAME_SIZE, _CONTROL_SIZE, _DATA_SIZE = 32, 256, 65_535
_DATA_AT, _SLOT = _NAME_SIZE + _CONTROL_SIZE, 17 * 4096
_PORT = struct.Struct("!2xH").unpack_from
_CONTROL = struct.Struct("Nii")
"""struct cmsghdr: length, level and type."""
_TIME, _TTL = struct.Struct("ll"), struct.Struct("i")
SO_TIMESTAMPNS = 35
_TIMESTAMP = (socket.SOL_SOCKET, SO_TIMESTAMPNS)
_HOP_COUNTS = ((socket.IPPROTO_IP, socket.IP_TTL), (socket.IPPROTO_IPV6, socket.IPV6_HOPLIMIT))
_TRUNCATED = int(socket.MSG_TRUNC)
_ADDRESS_AT = {socket.AF_INET: (4, 8), socket.AF_INET6: (8, 24)}


class _Vector(ctypes.Structure):
    """struct iovec"""

    _fields_ = (("base", c_void_p), ("length", c_size_t))


class _Header(ctypes.Structure):
    """struct msghdr, as the kernel has it"""

    _fields_ = (
        *(("name", c_void_p), ("name_length", c_uint)),
        *(("vectors", c_void_p), ("vector_count", c_size_t)),
        *(("control", c_void_p), ("control_length", c_size_t)),
        ("flags", c_int),
    )


class _Message(ctypes.Structure):
    """struct mmsghdr"""

    _fields_ = (("header", _Header), ("length", c_uint))


class BatchReader:
    """For one thread, and sockets that report each packet's time and TTL."""

    def __init__(self) -> None:
        # Only the pages that a datagram reaches are ever given memory.
        self._slots = mmap.mmap(-1, BATCH * _SLOT, mmap.MAP_PRIVATE)
        self._vectors, self._messages = (_Vector * BATCH)(), (_Message * BATCH)()
        base = ctypes.addressof(ctypes.c_char.from_buffer(self._slots))
        for index in range(BATCH):
            slot = base + index * _SLOT
            self._vectors[index] = _Vector(slot + _DATA_AT, _DATA_SIZE)
            vector = ctypes.addressof(self._vectors[index])
            header = _Header(slot, _NAME_SIZE, vector, 1, slot + _NAME_SIZE, _CONTROL_SIZE)
            self._messages[index].header = header
        self._octets, self._unused = memoryview(self._messages).cast("B"), bytes(self._messages)
        words, stride = self._octets.cast("I"), ctypes.sizeof(_Message) // 4
        self._lengths = words[_Message.length.offset // 4 :: stride]
        self._flags = words[_Header.flags.offset // 4 :: stride]
        sizes = self._octets.cast("L")
        self._control_lengths = sizes[
            _Header.control_length.offset // sizes.itemsize :: ctypes.sizeof(_Message)
            // sizes.itemsize
        ]

    def read(self, sock: socket.socket, family: socket.AddressFamily) -> list[Arrival]:
        """Return up to `BATCH` of the datagrams that wait."""
        count = _recvmmsg(sock.fileno(), self._messages, BATCH, _DONT_WAIT, None)
        slots, (first, last), arrivals = self._slots, _ADDRESS_AT[family], []
        for index in range(count):
            if self._flags[index] & _TRUNCATED:
                continue
            at = index * _SLOT
            data = slots[at + _DATA_AT : at + _DATA_AT + self._lengths[index]]
            source = socket.inet_ntop(family, slots[at + first : at + last])
            control = slots[at + _NAME_SIZE : at + _NAME_SIZE + self._control_lengths[index]]
            time, ttl = _time_and_ttl(control)
            arrivals.append((time, data, source, _PORT(slots, at)[0], ttl))
        self._octets[:] = self._unused  # The kernel has written the sizes that it used.
        return arrivals


def _time_and_ttl(control: bytes) -> tuple[tuple[int, ...], int]:
    """Read control messages in any order. One that is foreign or cut short says nothing."""
    time: tuple[int, ...] = ()
    ttl = at = 0
    while at + _CONTROL.size <= len(control):
        length, level, kind = _CONTROL.unpack_from(control, at)
        size = length - _CONTROL.size
        if size < 0 or at + length > len(control):
            break
        if size == _TIME.size and (level, kind) == _TIMESTAMP:
            time = _TIME.unpack_from(control, at + _CONTROL.size)
        elif size == _TTL.size and (level, kind) in _HOP_COUNTS:
            (ttl,) = _TTL.unpack_from(control, at + _CONTROL.size)
        at += socket.CMSG_SPACE(size)
    return time, ttl


def send(sock: socket.socket, data: bytes, address: str, port: int) -> bool:
    """Return whether the kernel took the datagram."""
    target = _socket_address(address, port)
    return bool(_sendto(sock.fileno(), data, len(data), _DONT_WAIT, target, len(target)) >= 0)


@lru_cache(maxsize=4096)
def _socket_address(address: str, port: int) -> bytes:
    """struct sockaddr_in or sockaddr_in6. It has no zone: the socket is bound to its device."""
    family = socket.AF_INET6 if ":" in address else socket.AF_INET
    octets = socket.inet_pton(family, address.partition("%")[0])
    layout = "!H4x16s4x" if family == socket.AF_INET6 else "!H4s8x"
    return struct.pack("H", family) + struct.pack(layout, port, octets)
