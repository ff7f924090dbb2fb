"""The kernel's main routing table, through pyroute2. Use a table from one thread only."""

import errno
import os
import socket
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
        import pyroute2

        self._netlink = pyroute2.IPRoute(groups=0)
        self._error = pyroute2.NetlinkError
        self.port: int = self._netlink.getsockname()[0]

    def close(self) -> None:
        self._netlink.close()

    def probe(self) -> None:
        """Fail without the privilege, and change nothing with it: no route has this metric."""
        self.delete(Prefix.parse("255.255.255.255/32"), 0xFFFFFFFE)

    def survey(self) -> Survey:
        found = Survey({}, [], set())
        for version, family in _FAMILIES.items():
            for route in self._request("dump", family=family):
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
        hops = [_hop(prefix, gateway) for gateway in sorted(gateways)]
        target = {"multipath": hops} if hops[1:] else hops[0] if hops else {}
        kind = _UNICAST if hops else _BLACKHOLE
        self._request("replace" if replace else "add", **_key(prefix, METRIC), type=kind, **target)

    def delete(self, prefix: Prefix, metric: int = METRIC) -> None:
        try:
            self._request("del", **_key(prefix, metric), scope=_ANY_SCOPE)
        except OSError as error:
            if error.errno != errno.ESRCH:
                raise

    def _request(self, command: str, **arguments: Any) -> list[Any]:
        try:
            return list(self._netlink.route(command, **arguments))
        except self._error as error:
            raise OSError(error.code, os.strerror(error.code)) from None


def _key(prefix: Prefix, metric: int) -> dict[str, Any]:
    return {
        "family": _FAMILIES[prefix.version],
        "dst": str(prefix),
        "table": MAIN_TABLE,
        "proto": PROTOCOL,
        "priority": metric,
    }


def _hop(prefix: Prefix, gateway: Gateway) -> dict[str, Any]:
    hop: dict[str, Any] = {"oif": gateway.device} if gateway.device else {}
    if prefix.version == 4 and ":" in gateway.address:
        return {**hop, "via": {"family": socket.AF_INET6, "addr": gateway.address}}
    if gateway.device and prefix.version == 4:
        hop["flags"] = _ON_LINK  # The two ends of a link need not share a subnet.
    return {**hop, "gateway": gateway.address}


def _gateways(route: Any) -> Gateways:
    if route["type"] == _BLACKHOLE:
        return frozenset()
    return frozenset(
        Gateway(hop.get("gateway") or (hop.get("via") or {}).get("addr", ""), hop.get("oif") or 0)
        for hop in route.get("multipath") or [route]
    )
