"""Shortest paths to the nodes below, and routes to their prefixes (RFC 9692, 6.4.2)."""

import heapq
from collections.abc import Iterator

from keyturn_datapath.rift.packets import Direction, TieType
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.attachment import Path, attach
from keyturn_datapath.rift.routing.routes import Route, RouteType
from keyturn_datapath.rift.routing.topology import Topology
from keyturn_datapath.rift.scopes import Side

NORTH_PREFIX_TIES = {
    TieType.PREFIX: RouteType.NORTH_PREFIX,
    TieType.EXTERNAL_PREFIX: RouteType.NORTH_EXTERNAL_PREFIX,
}


def south_paths(topology: Topology) -> dict[int, Path]:
    first = topology.neighbors[Side.SOUTH] | topology.neighbors[Side.LEAF_2_LEAF]
    paths = {node: Path(n.vertex, n.cost, frozenset(n.links)) for node, n in first.items()}
    # Every link leads to a lower level, so a node's paths are final when its level's turn comes.
    waiting = sorted((-path.vertex.level, node) for node, path in paths.items())
    while waiting:
        path = paths[heapq.heappop(waiting)[1]]
        near = path.vertex
        if near.overload:
            continue
        for node, about in near.neighbors.items():
            if about.level >= near.level:
                continue
            far, cost = topology.across(near, node, Direction.NORTH), near.cost_to(node)
            if far is None or cost is None:
                continue
            distance, known = path.distance + cost, paths.get(node)
            if known is None:
                heapq.heappush(waiting, (-far.level, node))
            if known is None or distance < known.distance:
                paths[node] = Path(far, distance, path.links)
            elif distance == known.distance:
                paths[node] = Path(far, distance, known.links | path.links)
    return paths


def south_routes(topology: Topology, paths: dict[int, Path]) -> Iterator[tuple[Prefix, Route]]:
    for node, path in paths.items():
        where = "a leaf-to-leaf link" if path.vertex.level == topology.level else "the south"
        for tietype, kind in NORTH_PREFIX_TIES.items():
            prefixes = topology.prefixes(Direction.NORTH, node, tietype)
            yield from attach(path, prefixes, kind, f"Advertised from {where} by")
