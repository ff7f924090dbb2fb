"""Asks the kernel about a network device of this process's namespace."""

import fcntl
import socket
import struct
from typing import Any

FLAGS, ADDRESS, MTU, HARDWARE_ADDRESS, INDEX = 0x8913, 0x8915, 0x8921, 0x8927, 0x8933
"""The ioctl requests of netdevice(7)."""
UP, LOOPBACK, RUNNING = 0x1, 0x8, 0x40
_NAME_SIZE = 16


def ask_device(control: socket.socket, name: str, request: int, layout: str) -> tuple[Any, ...]:
    """Return the fields of the answer. Raises OSError, also if there is no such device."""
    encoded = name.encode()
    if len(encoded) >= _NAME_SIZE or ":" in name:
        raise OSError("the kernel would cut the name short, and answer for another device")
    reply = fcntl.ioctl(control, request, encoded.ljust(40, b"\0"))
    return struct.unpack_from(layout, reply, _NAME_SIZE)
