"""Network devices, as the kernel reports them in this process's network namespace.

An ioctl and /proc say all that is needed. Loading a netlink library for the first read would stall
the agent for half a second, and /sys may show another namespace's devices.
"""

import socket
from dataclasses import dataclass
from pathlib import Path

from keyturn_common import devices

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
    try:
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            (flags,) = devices.ask_device(probe, name, devices.FLAGS, "H")
            kind, octets = devices.ask_device(probe, name, devices.HARDWARE_ADDRESS, "H6s")
        index = socket.if_nametoindex(name)
    except OSError:
        return None
    address = octets.hex(":") if kind == _ARPHRD_ETHER else None
    return Device(index, bool(flags & devices.UP), bool(flags & devices.RUNNING), address)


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
