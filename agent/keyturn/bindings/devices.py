"""Network devices, as the kernel reports them in this process's network namespace.

An ioctl and /proc say all that is needed. Loading a netlink library for the first read would stall
the agent for half a second, and /sys may show another namespace's devices.
"""

import fcntl
import socket
import struct
from dataclasses import dataclass
from pathlib import Path

_SIOCGIFFLAGS, _SIOCGIFHWADDR = 0x8913, 0x8927
_IFF_UP, _IFF_RUNNING = 0x1, 0x40
_ARPHRD_ETHER = 1
_COUNTERS = Path("/proc/self/net/dev")


@dataclass(frozen=True, slots=True)
class Device:
    index: int
    up: bool
    has_carrier: bool
    address: str | None


@dataclass(frozen=True, slots=True)
class Traffic:
    in_octets: int
    in_packets: int
    in_errors: int
    in_discards: int
    in_multicast: int
    out_octets: int
    out_packets: int
    out_errors: int
    out_discards: int


def read_device(name: str) -> Device | None:
    """Return a device, or None if the kernel has none of that name."""
    encoded = name.encode()
    # The kernel would cut a longer name short, or at a colon, and answer for another device.
    if len(encoded) > 15 or ":" in name:
        return None
    request = struct.pack("40s", encoded)
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            (flags,) = struct.unpack_from("H", fcntl.ioctl(probe, _SIOCGIFFLAGS, request), 16)
            kind, octets = struct.unpack_from(
                "H6s", fcntl.ioctl(probe, _SIOCGIFHWADDR, request), 16
            )
        index = socket.if_nametoindex(name)
    except OSError:
        return None
    address = octets.hex(":") if kind == _ARPHRD_ETHER else None
    return Device(index, bool(flags & _IFF_UP), bool(flags & _IFF_RUNNING), address)


def read_traffic(name: str) -> Traffic | None:
    """Return a device's counters, or None if the kernel has none for that name."""
    try:
        table = _COUNTERS.read_text(errors="replace")
    except OSError:
        return None
    for line in table.splitlines():
        device, _, columns = line.partition(":")
        if device.strip() == name and columns:
            counts = [int(column) for column in columns.split()]
            return Traffic(*counts[0:4], *counts[7:12])
    return None
