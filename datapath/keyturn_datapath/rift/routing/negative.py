"""Negative disaggregation: fallen leaves, and the holes they punch (RFC 9692, 6.5.2 and 6.6)."""

from collections import defaultdict
from collections.abc import Mapping
from functools import cache

from keyturn_datapath.rift.packets import TOP_OF_FABRIC_LEVEL, Direction, TieType
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.attachment import Path
from keyturn_datapath.rift.routing.north_spf import parent_routes
from keyturn_datapath.rift.routing.routes import NORTHBOUND, Covers, Route, RouteType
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

    One with no next hop left is a discard route.
    """
    deniers: defaultdict[Prefix, set[int]] = defaultdict(set)
    # Only a node without parents follows the default route of an east-west neighbor.
    for node in topology.neighbors[Side.NORTH] or topology.neighbors[Side.EAST_WEST]:
        tietype = TieType.NEGATIVE_DISAGGREGATION_PREFIX
        for prefix, _ in topology.prefixes(Direction.SOUTH, node, tietype):
            if prefix not in routes:
                deniers[prefix].add(node)
    if not deniers:
        return {}

    @cache
    def detours(nodes: frozenset[int]) -> Mapping[Prefix, Route]:
        return parent_routes(topology, without=nodes).routes

    @cache
    def punch(cover: Prefix, nodes: frozenset[int]) -> Route:
        inherited = routes[cover]
        hops = tuple(hop for hop in inherited.next_hops if hop.neighbor not in nodes)
        # The RFC would drop the traffic here, although a costlier parent may deliver it.
        if not hops and (detour := detours(nodes).get(cover)):
            inherited, hops = detour, detour.next_hops
        fate = f"Follows {cover}, except where" if hops else f"Cannot follow {cover}, as"
        source = f"{fate} it is negatively disaggregated by"
        return Route(RouteType.NEGATIVE_SOUTH_PREFIX, inherited.metric, hops, source, nodes)

    covers, positive = Covers([*routes, *deniers]), Covers(routes)
    holes: dict[Prefix, Route] = {}
    for prefix in sorted(deniers, key=lambda prefix: prefix.length):
        cover = positive.longest(prefix, prefix.length - 1)
        if cover is not None and routes[cover].type in NORTHBOUND:
            outer = holes.get(covers.longest(prefix, prefix.length - 1) or cover)
            nodes = deniers[prefix].union(outer.advertisers if outer else ())
            holes[prefix] = punch(cover, frozenset(nodes))
    return holes


def lost_prefixes(topology: Topology, holes: Mapping[Prefix, Route]) -> list[Prefix]:
    """The negative prefixes to pass further south.

    The RFC waits for every parent. But at the top, one whose ring is broken may never hear of the
    fallen leaf, and if it did reach what another cannot, it would have disaggregated positively.
    So there, one denial speaks for all.
    """
    parents = topology.neighbors[Side.NORTH].items()
    tops = {node for node, parent in parents if parent.vertex.level == TOP_OF_FABRIC_LEVEL}
    return [p for p, hole in holes.items() if not hole.next_hops or tops & hole.advertisers]
