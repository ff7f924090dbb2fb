"""Linux network devices: their state, and a socket that stirs when it may have changed."""

import contextlib
import socket
from dataclasses import dataclass

from keyturn_common import devices
from keyturn_datapath.rift.link import Device

_RTMGRP_LINK, _RTMGRP_IPV4_IFADDR = 0x1, 0x10


@dataclass(frozen=True, slots=True)
class Probe:
    #: 0 if there is no such device. One that goes away and returns has a new index.
    index: int
    loopback: bool
    device: Device


class DeviceMonitor:
    def __init__(self) -> None:
        self._control = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.changes: socket.socket | None = None
        # Some sandboxes have no netlink. The once-a-second probe then notices changes.
        with contextlib.suppress(OSError):
            kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
            changes = socket.socket(socket.AF_NETLINK, kind, socket.NETLINK_ROUTE)
            changes.bind((0, _RTMGRP_LINK | _RTMGRP_IPV4_IFADDR))
            self.changes = changes

    def drain(self) -> None:
        """Discard the notices. Probing tells the truth even if some were lost to an overflow."""
        with contextlib.suppress(OSError):
            while self.changes and self.changes.recv(1):
                pass

    def probe(self, name: str) -> Probe:
        try:
            index = self._ask(name, devices.INDEX, "i")
            flags = self._ask(name, devices.FLAGS, "H")
            mtu = self._ask(name, devices.MTU, "i")
        except OSError:
            return Probe(0, False, Device(f"there is no device {name!r}"))
        try:
            self._ask(name, devices.ADDRESS, "H")
            families = frozenset({4, 6})
        except OSError:
            # IPv4 LIEs would borrow another device's address, which is no use as a next hop.
            families = frozenset({6})
        fault = None
        if not flags & devices.UP:
            fault = f"device {name!r} is down"
        elif not flags & devices.RUNNING:
            fault = f"device {name!r} has no carrier"
        return Probe(index, bool(flags & devices.LOOPBACK), Device(fault, mtu, families))

    def close(self) -> None:
        self._control.close()
        if self.changes:
            self.changes.close()

    def _ask(self, name: str, request: int, layout: str) -> int:
        return int(devices.ask_device(self._control, name, request, layout)[0])
