"""The kernel's main routing table, through pyroute2. Use a table from one thread only."""

import contextlib
import errno
import os
import socket
import struct
from functools import lru_cache
from ipaddress import ip_address
from typing import Any, NamedTuple

from keyturn_datapath.rift.prefix import Prefix

#: Marks a route as keyturn's: `ip route show proto 96`.
PROTOCOL = 96
#: Above the metrics of connected, static and DHCP routes, so that those win over the fabric's.
METRIC = 9692
MAIN_TABLE = 254

_FAMILIES = {4: socket.AF_INET, 6: socket.AF_INET6}
_UNICAST, _BLACKHOLE = 1, 6
_ON_LINK = 4
_ANY_SCOPE = 255
_TEMPLATES = 1024
_PLACEHOLDERS = {4: ip_address("203.0.113.113"), 6: ip_address("2001:db8:ffff::113")}
#: Where a request has its prefix length, and the type of the attribute with its address.
_LENGTH_AT, _DESTINATION = 17, 1
_ACKNOWLEDGEMENT = struct.Struct("=16xi")
#: A message's length and type, and the protocol of its route.
_ROUTE_HEADER = struct.Struct("=IH15xB")
#: RTM_GETROUTE for a family, a table and a protocol, of which 0 is any.
_DUMP = struct.Struct("=IHH8xB3xBB6x")
_GET_ROUTE, _NEW_ROUTE, _REQUEST_DUMP = 26, 24, 0x301
_SOL_NETLINK, _GET_STRICT_CHECK = 270, 12
OUR_METRIC = struct.pack("=HHI", 8, 6, METRIC)
"""The attribute that a route at keyturn's metric has."""


class Gateway(NamedTuple):
    address: str
    #: The device's index, or 0 to let the kernel find it.
    device: int


#: Where a route leads. With no gateway it is a blackhole.
Gateways = frozenset[Gateway]


class Survey(NamedTuple):
    ours: dict[Prefix, Gateways]
    #: Routes of keyturn's protocol at other metrics, with those.
    strays: list[tuple[Prefix, int]]
    #: Where somebody else has a route at keyturn's metric, which a replacement would overwrite.
    taken: set[Prefix]


class KernelTable:
    """Every method raises `OSError` for what the kernel refuses."""

    def __init__(self) -> None:
        # The import takes a third of a second, which a node that installs nothing need not pay.
        from pyroute2 import IPBatch
        from pyroute2.netlink.rtnl.rtmsg import rtmsg

        self._compiler, self._message = IPBatch(), rtmsg
        self._template = lru_cache(_TEMPLATES)(self._compile)
        self._socket = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self._socket.bind((0, 0))
        with contextlib.suppress(OSError):  # Before Linux 4.20, a dump ignores its filter.
            self._socket.setsockopt(_SOL_NETLINK, _GET_STRICT_CHECK, 1)
        #: Names this table as the writer in the kernel's notices.
        self.port: int = self._socket.getsockname()[0]

    def close(self) -> None:
        for each in (self._compiler, self._socket):
            each.close()

    def probe(self) -> None:
        """Fail without the privilege, and change nothing with it: no route has this metric."""
        self.delete(Prefix.parse("255.255.255.255/32"), 0xFFFFFFFE)

    def survey(self, *, with_taken: bool = True) -> Survey:
        """Without `with_taken`, the kernel is asked for keyturn's own routes alone."""
        found = Survey({}, [], set())
        for version, family in _FAMILIES.items():
            for route in self._dump(family, 0 if with_taken else PROTOCOL):
                metric, ours = route.get("priority") or 0, route["proto"] == PROTOCOL
                if route["family"] != family or route.get("table") != MAIN_TABLE:
                    continue
                if not ours and metric != METRIC:
                    continue
                address = route.get("dst") or ("::" if version == 6 else "0.0.0.0")
                prefix = Prefix.parse(f"{address}/{route['dst_len']}")
                if not ours:
                    found.taken.add(prefix)
                elif metric != METRIC:
                    found.strays.append((prefix, metric))
                else:
                    found.ours[prefix] = _gateways(route)
        return found

    def write(self, prefix: Prefix, gateways: Gateways, replace: bool) -> None:
        """A replacement is one step in the kernel. Otherwise an existing route is an error."""
        self._request("replace" if replace else "add", prefix, METRIC, gateways)

    def delete(self, prefix: Prefix, metric: int = METRIC) -> None:
        with contextlib.suppress(ProcessLookupError):  # ESRCH: it is gone already.
            self._request("del", prefix, metric, None)

    def _dump(self, family: int, protocol: int) -> list[Any]:
        """Decoding a route takes 0.2 ms, so those that cannot matter are passed over."""
        request = _DUMP.pack(_DUMP.size, _GET_ROUTE, _REQUEST_DUMP, family, MAIN_TABLE, protocol)
        self._socket.send(request)
        routes: list[Any] = []
        while True:
            batch, at = self._socket.recv(1 << 16), 0
            while at < len(batch):
                length, kind, owner = _ROUTE_HEADER.unpack(
                    batch[at : at + _ROUTE_HEADER.size].ljust(_ROUTE_HEADER.size)
                )
                message, at = batch[at : at + length], at + length
                if kind != _NEW_ROUTE:
                    [code] = _ACKNOWLEDGEMENT.unpack_from(message)
                    if -code not in (0, errno.ENOENT):  # A table appears with its first route.
                        raise OSError(-code, os.strerror(-code))
                    return routes
                if owner == PROTOCOL or OUR_METRIC in message:
                    routes.append(route := self._message(message))
                    route.decode()

    def _request(self, command: str, prefix: Prefix, metric: int, to: Gateways | None) -> None:
        # pyroute2 takes 0.6 ms to encode a request, so routes that are alike share one encoding.
        head, tail = self._template(command, prefix.version, metric, to)
        message = bytearray(head + prefix.address.to_bytes(prefix.bits // 8) + tail)
        message[_LENGTH_AT] = prefix.length
        self._socket.send(message)
        [code] = _ACKNOWLEDGEMENT.unpack_from(self._socket.recv(4096))
        if code:
            raise OSError(-code, os.strerror(-code))

    def _compile(
        self, command: str, version: int, metric: int, to: Gateways | None
    ) -> tuple[bytes, bytes]:
        """The bytes of a request before and after its destination's address."""
        target: dict[str, Any] = {"scope": _ANY_SCOPE}
        if to is not None:
            hops = [_hop(version, gateway) for gateway in sorted(to)]
            target = {"multipath": hops} if hops[1:] else hops[0] if hops else {}
            target["type"] = _UNICAST if hops else _BLACKHOLE
        placeholder = _PLACEHOLDERS[version]
        self._compiler.reset()
        self._compiler.route(
            command,
            family=_FAMILIES[version],
            dst=f"{placeholder}/{placeholder.max_prefixlen}",
            table=MAIN_TABLE,
            proto=PROTOCOL,
            priority=metric,
            **target,
        )
        attribute = struct.pack("=HH", 4 + len(placeholder.packed), _DESTINATION)
        head, tail = bytes(self._compiler.batch).split(attribute + placeholder.packed)
        return head + attribute, tail


def _hop(version: int, gateway: Gateway) -> dict[str, Any]:
    hop: dict[str, Any] = {"oif": gateway.device} if gateway.device else {}
    if version == 4 and ":" in gateway.address:
        return {**hop, "via": {"family": socket.AF_INET6, "addr": gateway.address}}
    if gateway.device and version == 4:
        hop["flags"] = _ON_LINK  # The two ends of a link need not share a subnet.
    return {**hop, "gateway": gateway.address}


def _gateways(route: Any) -> Gateways:
    if route["type"] == _BLACKHOLE:
        return frozenset()
    return frozenset(
        Gateway(hop.get("gateway") or (hop.get("via") or {}).get("addr", ""), hop.get("oif") or 0)
        for hop in route.get("multipath") or [route]
    )
