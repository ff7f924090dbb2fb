"""Routes from the South TIEs of parents and east-west neighbors (RFC 9692, 6.4.1)."""

from collections.abc import Container, Iterable, Iterator, Mapping

from keyturn_datapath.rift.packets import Direction, TieType
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.attachment import Path, attach
from keyturn_datapath.rift.routing.routes import Covers, Route, RouteType, Table
from keyturn_datapath.rift.routing.topology import Neighbor, Topology
from keyturn_datapath.rift.scopes import Side

_SOUTH_PREFIX_TIES = {
    TieType.PREFIX: (RouteType.SOUTH_PREFIX, "Advertised"),
    TieType.POSITIVE_DISAGGREGATION_PREFIX: (RouteType.SOUTH_PREFIX, "Positively disaggregated"),
    TieType.EXTERNAL_PREFIX: (RouteType.SOUTH_EXTERNAL_PREFIX, "Advertised"),
    TieType.POSITIVE_EXTERNAL_DISAGGREGATION_PREFIX: (
        RouteType.SOUTH_EXTERNAL_PREFIX,
        "Positively disaggregated",
    ),
}


def parent_routes(topology: Topology, without: Container[int] = ()) -> Table:
    table = Table()
    for node, parent in topology.neighbors[Side.NORTH].items():
        if node not in without:
            for prefix, route in _offers(topology, parent, "from the north"):
                table.offer(prefix, route)
    return table


def north_routes(topology: Topology, own: Iterable[Prefix]) -> Mapping[Prefix, Route]:
    table = parent_routes(topology)
    if beside := topology.neighbors[Side.EAST_WEST].values():
        covers = Covers(prefix for prefix in (*table.routes, *own) if prefix.length)
        for neighbor in beside:
            # One hop only, so that two nodes never send each other what neither can deliver.
            heals = Side.NORTH not in topology.sides and bool(neighbor.vertex.parents())
            for prefix, route in _offers(topology, neighbor, "over an east-west link"):
                if covers.longest(prefix, prefix.length) is None if prefix.length else heals:
                    table.offer(prefix, route)
    return table.routes


def _offers(topology: Topology, neighbor: Neighbor, where: str) -> Iterator[tuple[Prefix, Route]]:
    vertex = neighbor.vertex
    path = Path(vertex, neighbor.cost, frozenset(neighbor.links))
    for tietype, (kind, how) in _SOUTH_PREFIX_TIES.items():
        prefixes = topology.prefixes(Direction.SOUTH, vertex.system_id, tietype)
        if vertex.overload:
            # Its own prefixes remain. The rest would transit it, and are about to be withdrawn.
            if tietype not in (TieType.PREFIX, TieType.EXTERNAL_PREFIX):
                continue
            prefixes = (entry for entry in prefixes if entry[0].length)
        yield from attach(path, prefixes, kind, f"{how} {where} by")
