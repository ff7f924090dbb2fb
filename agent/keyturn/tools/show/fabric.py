"""What a node knows of the fabric: neighbors, TIEs and routes."""

from collections import Counter
from collections.abc import Iterator, Sequence
from ipaddress import IPv4Network, IPv6Network, ip_network

from keyturn.tools.client import Client, Json
from keyturn.tools.errors import ToolError
from keyturn.tools.show.report import Report, read_rift, to_the_second
from keyturn_common.tables import table
from keyturn_common.text import printable

_NEIGHBOR = {
    "Neighbor": "name",
    "System ID": "system-id",
    "Level": "node-level",
    "Address": "address",
    "Its Key": "outer-key-id",
}
_TIE = {
    "Direction": "direction",
    "Originator": "originator",
    "Type": "type",
    "Number": "number",
    "Sequence": "sequence",
    "Lifetime": "remaining-lifetime",
    "Origin Key": "origin-key-id",
}


def neighbors(client: Client) -> Report:
    rift = read_rift(client, "node-level", "interface(name;state;down-reason;flaps;neighbor)")
    links = rift.get("interface", [])
    rows = [
        (
            link["name"],
            link.get("state"),
            *map(neighbor.get, _NEIGHBOR.values()),
            link.get("flaps"),
            to_the_second(neighbor.get("up-since")),
        )
        for link in links
        for neighbor in [link.get("neighbor", {})]
    ]
    lines = table(("Interface", "State", *_NEIGHBOR, "Flaps", "Up Since"), rows)
    reasons = [printable(f"{k['name']}: {k['down-reason']}") for k in links if "down-reason" in k]
    return Report(rift, [*lines, "", *reasons] if reasons else lines)


def database(client: Client) -> Report:
    rift = read_rift(client, "tie")
    ties = rift.get("tie", [])
    ties.sort(key=lambda t: (t["direction"], int(t["originator"]), t["type"], t["number"]))
    rows = [(*map(tie.get, _TIE.values()), _liveness(tie, rift)) for tie in ties]
    by_key = Counter(tie.get("origin-key-id", 0) for tie in ties)
    summary = ", ".join(
        f"{count} with origin key {key_id}" if key_id else f"{count} unsigned"
        for key_id, count in sorted(by_key.items())
    )
    lines = table((*_TIE, "Live"), rows)
    return Report(rift, [*lines, "", printable(f"TIEs: {summary}.")] if ties else lines)


def _liveness(tie: Json, rift: Json) -> str:
    if tie["originator"] == rift.get("system-id"):
        return "own"
    return "yes" if tie.get("live") else "no"


def routes(client: Client, destination: str | None = None) -> Report:
    """Show all routes, or explain the one that traffic to an address or prefix takes."""
    try:
        wanted = None if destination is None else ip_network(destination, strict=False)
    except ValueError:
        raise ToolError(f"{destination!r} is not an IP address or prefix.") from None
    rift = read_rift(client, "route")
    found = sorted(
        ((ip_network(route["prefix"]), route) for route in rift.get("route", [])),
        key=lambda pair: (pair[0].version, pair[0]),
    )
    if wanted is None:
        rift["route"] = [route for _, route in found]
        rows = [
            (r["prefix"], r.get("type"), r.get("metric"), _next_hops(r), r.get("reason"))
            for r in rift["route"]
        ]
        return Report(rift, table(("Prefix", "Type", "Metric", "Next Hops", "Why"), rows))
    rift["route"] = [route for prefix, route in reversed(found) if _covers(prefix, wanted)]
    if not rift["route"]:
        raise ToolError(f"The node has no route to {destination}.")
    return Report(rift, map(printable, _explanation(rift["route"])))


def _covers(prefix: IPv4Network | IPv6Network, wanted: IPv4Network | IPv6Network) -> bool:
    return prefix.prefixlen <= wanted.prefixlen and wanted.network_address in prefix


def _next_hops(route: Json) -> str:
    return ", ".join(
        hop["interface"] + (f" ({hop['address']})" if "address" in hop else "")
        for hop in route.get("next-hop", [])
    )


def _explanation(covering: Sequence[Json]) -> Iterator[str]:
    best, *others = covering
    yield f"Route:      {best['prefix']}, {best.get('type')}, metric {best.get('metric')}"
    yield f"Next hops:  {_next_hops(best) or 'none'}"
    yield f"Why:        {best.get('reason', '')}"
    if others:
        yield f"Less specific: {', '.join(route['prefix'] for route in others)}"
