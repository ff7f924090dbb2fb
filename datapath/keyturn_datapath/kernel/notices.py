"""Hearing of what others do that may have changed keyturn's routes.

Only a few header fields are read, as every route that keyturn writes comes back as a notice too.
"""

import socket
import struct
from enum import IntFlag

from keyturn_datapath.kernel.table import OUR_METRIC, PROTOCOL

_LINK, _IPV4_ADDRESS, _IPV4_ROUTE, _IPV6_ROUTE = 0x1, 0x10, 0x40, 0x400
_ROUTE_MESSAGES = (24, 25)
#: The message's type, its sender's port, and a route's protocol.
_HEADER = struct.Struct("=4xH6xI5xB")


class Heard(IntFlag):
    NOTHING = 0
    #: The kernel drops the routes over a device without a word.
    DEVICES = 1
    #: Somebody wrote where keyturn does, so nothing is safe to replace before a survey.
    ROUTES = 2


class Notices:
    def __init__(self, own_port: int) -> None:
        self._own_port = own_port
        kind = socket.SOCK_RAW | socket.SOCK_NONBLOCK
        self.socket = socket.socket(socket.AF_NETLINK, kind, socket.NETLINK_ROUTE)
        self.socket.bind((0, _LINK | _IPV4_ADDRESS | _IPV4_ROUTE | _IPV6_ROUTE))

    def read(self) -> Heard:
        heard = Heard.NOTHING
        while True:
            try:
                message = self.socket.recv(4096)
            except BlockingIOError:
                return heard
            except OSError:
                return Heard.ROUTES  # The queue overflowed, and anything may have been lost.
            kind, port, protocol = _HEADER.unpack_from(message)
            # Port 0 is the kernel, which removes routes but adds none at this metric.
            if kind not in _ROUTE_MESSAGES or port == 0:
                heard |= Heard.DEVICES
            elif port != self._own_port and (protocol == PROTOCOL or OUR_METRIC in message):
                heard |= Heard.ROUTES
