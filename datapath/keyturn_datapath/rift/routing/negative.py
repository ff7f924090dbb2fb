"""Negative disaggregation: fallen leaves, and the holes they punch (RFC 9692, 6.5.2 and 6.6)."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache

from keyturn_datapath.rift.packets import TOP_OF_FABRIC_LEVEL, Direction, TieType
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.attachment import Path
from keyturn_datapath.rift.routing.routes import Covers, Route, RouteType, name_nodes
from keyturn_datapath.rift.routing.south_spf import NORTH_PREFIX_TIES
from keyturn_datapath.rift.routing.topology import Topology
from keyturn_datapath.rift.scopes import Side


def fallen_prefixes(
    topology: Topology, paths: Mapping[int, Path], routes: Mapping[Prefix, Route]
) -> list[Prefix]:
    """What a top-of-fabric node hears of, over its rings or past overload, and cannot reach."""
    first = topology.neighbors[Side.SOUTH] | topology.neighbors[Side.TOP_RING]
    heard, waiting = set(first), [neighbor.vertex for neighbor in first.values()]
    while waiting:
        near = waiting.pop()
        for node, about in near.neighbors.items():
            onwards = about.level < near.level or about.level == near.level == topology.level
            if (
                onwards
                and node not in heard
                and (far := topology.across(near, node, Direction.NORTH))
            ):
                heard.add(node)
                waiting.append(far)
    return [
        prefix
        for node in sorted(heard - paths.keys())
        for tietype in NORTH_PREFIX_TIES
        for prefix, _ in topology.prefixes(Direction.NORTH, node, tietype)
        if prefix not in routes
    ]


def negative_routes(topology: Topology, routes: Mapping[Prefix, Route]) -> dict[Prefix, Route]:
    """For each negative prefix, its covering route without the nodes that cannot reach it.

    One with no next hop left is a discard route, and is advertised further south.
    """
    deniers: defaultdict[Prefix, set[int]] = defaultdict(set)
    for node in topology.neighbors[Side.NORTH] | topology.neighbors[Side.EAST_WEST]:
        tietype = TieType.NEGATIVE_DISAGGREGATION_PREFIX
        for prefix, _ in topology.prefixes(Direction.SOUTH, node, tietype):
            if prefix not in routes:
                deniers[prefix].add(node)
    if not deniers:
        return {}

    @cache
    def punch(cover: Prefix, inherited: Route, nodes: frozenset[int]) -> Route | None:
        if nodes.isdisjoint(hop.neighbor for hop in inherited.next_hops):
            return None
        unaware = _unaware(topology, nodes)
        hops = tuple(hop for hop in inherited.next_hops if hop.neighbor not in nodes | unaware)
        source = f"Follows {cover}" if hops else f"Dropped: no next hop of {cover} is left"
        if unaware:
            source += f", without {name_nodes(unaware)} (short of ring links) and"
        source += f"{'' if unaware else ','} without those that disaggregate it negatively:"
        return Route(RouteType.NEGATIVE_SOUTH_PREFIX, inherited.metric, hops, source, nodes)

    covers = Covers([*routes, *deniers])
    holes: dict[Prefix, Route] = {}
    for prefix in sorted(deniers, key=lambda prefix: prefix.length):
        cover = covers.longest(prefix, prefix.length - 1)
        while cover and cover not in routes and cover not in holes:
            cover = covers.longest(cover, cover.length - 1)
        if cover is not None:
            inherited = holes.get(cover) or routes[cover]
            if hole := punch(cover, inherited, frozenset(deniers[prefix])):
                holes[prefix] = hole
    return holes


def _unaware(topology: Topology, deniers: frozenset[int]) -> set[int]:
    """The top-of-fabric parents whose silence about a fallen leaf does not mean they reach it.

    With its ring broken, a parent may never hear of the leaf. If it did reach the leaf while
    another parent does not, it would disaggregate positively, and that route would be preferred.
    """
    rings = {
        node: len(parent.vertex.peers())
        for node, parent in topology.neighbors[Side.NORTH].items()
        if parent.vertex.level == TOP_OF_FABRIC_LEVEL
    }
    most = max((rings.get(node, 0) for node in deniers), default=0)
    return {node for node, links in rings.items() if links < most} - deniers
