"""Turning the prefixes of a reachable node into routes (RFC 9692, 6.6)."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from keyturn_datapath.rift.packets import INFINITE_DISTANCE, PrefixAttributes
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.routes import Route, RouteType
from keyturn_datapath.rift.routing.topology import Adjacency, Vertex


@dataclass(frozen=True, slots=True)
class Path:
    """The shortest ways to a node: their length, and the links that they start on."""

    vertex: Vertex
    distance: int
    links: frozenset[Adjacency]


def attach(
    path: Path, prefixes: Iterable[tuple[Prefix, PrefixAttributes]], kind: RouteType, source: str
) -> Iterator[tuple[Prefix, Route]]:
    overload = path.vertex.overload
    alike: dict[tuple[int, int], Route] = {}
    for prefix, attributes in prefixes:
        metric = attributes.metric
        if metric >= INFINITE_DISTANCE or (overload and attributes.directly_attached is False):
            continue
        route = alike.get((prefix.version, metric))
        if route is None:
            hops = (link.next_hop(prefix.version) for link in path.links)
            route = alike[prefix.version, metric] = Route(
                kind,
                min(path.distance + metric, INFINITE_DISTANCE - 1),
                tuple(sorted(hop for hop in hops if hop)),
                source,
                frozenset({path.vertex.system_id}),
            )
        if route.next_hops:
            yield prefix, route
