"""Positive disaggregation: the prefixes that a child would lose by following default routes.

The rule for southbound routes is RFC 9692, 6.5.1. The others close gaps that it leaves, in which a
path exists and traffic is dropped all the same. All advertise only what this node can deliver.
"""

from collections.abc import Callable, Mapping, Set
from functools import cache

from keyturn_datapath.rift.packets import TOP_OF_FABRIC_LEVEL
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.routes import NORTHBOUND, Route, RouteType
from keyturn_datapath.rift.routing.topology import Sibling, Topology, Vertex
from keyturn_datapath.rift.scopes import Side

_SOUTHBOUND = (RouteType.NORTH_PREFIX, RouteType.NORTH_EXTERNAL_PREFIX)


def positive_disaggregation(
    topology: Topology, routes: Mapping[Prefix, Route], has_default: bool
) -> dict[Prefix, Route]:
    """`has_default` says whether this node advertises a default route."""
    if not topology.neighbors[Side.SOUTH]:
        return {}
    siblings = [each for each in topology.siblings.values() if not each.vertex.overload]
    if not has_default and _strands_a_child(topology, siblings):
        # An east-west neighbor hears this too, and must not be offered its own routes back.
        beside = topology.neighbors[Side.EAST_WEST].keys()
        return {
            prefix: route
            for prefix, route in routes.items()
            if prefix.length and beside.isdisjoint(hop.neighbor for hop in route.next_hops)
        }
    if not siblings:
        return {}
    is_needed = cache(_rule(topology, siblings))
    return {p: route for p, route in routes.items() if is_needed(route) and p.length}


def _rule(topology: Topology, siblings: list[Sibling]) -> Callable[[Route], bool]:
    parents = {node: parent.vertex for node, parent in topology.neighbors[Side.NORTH].items()}
    plane = set(parents).union(*(parent.same_plane for parent in parents.values()))
    children = {sibling.children for sibling in siblings}
    uplinks = {frozenset(sibling.vertex.parents()) for sibling in siblings}

    def is_needed(route: Route) -> bool:
        via = {hop.neighbor for hop in route.next_hops}
        if route.type in _SOUTHBOUND:
            return any(via.isdisjoint(theirs) for theirs in children)
        if route.type is RouteType.LOCAL_PREFIX:
            # A sibling reaches this node's own prefixes only through a parent of both.
            return any(theirs.isdisjoint(parents) for theirs in uplinks)
        if route.type in NORTHBOUND and via <= parents.keys():
            advertisers = [parents[node] for node in via]
            return any(_misses(theirs, advertisers, plane) for theirs in uplinks)
        return False

    return is_needed


def _misses(uplinks: Set[int], advertisers: list[Vertex], plane: Set[int]) -> bool:
    """Whether a sibling with these parents may not learn what `advertisers` disaggregate."""
    if not uplinks or any(each.system_id in uplinks for each in advertisers):
        return False
    if not plane.isdisjoint(uplinks):
        return True
    # In another plane, a parent on an advertiser's ring delivers the prefix or denies it.
    rings = [each.peers() for each in advertisers if each.level == TOP_OF_FABRIC_LEVEL]
    if not rings or any(peers & uplinks for peers in rings):
        return False
    # The far side of a long ring is out of sight, but a sibling with all its uplinks meets it.
    return len(uplinks) < len(plane) or all(len(peers) < 2 for peers in rings)


def _strands_a_child(topology: Topology, siblings: list[Sibling]) -> bool:
    """Whether, with no default route from this node, some child may have none at all."""
    # This node's parents give it no default route, so they give its siblings none either.
    barren = topology.neighbors[Side.NORTH].keys()
    served = {c for each in siblings if each.vertex.parents() - barren for c in each.children}
    return not served.issuperset(topology.neighbors[Side.SOUTH])
