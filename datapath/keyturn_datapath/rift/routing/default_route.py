"""Whether to advertise a default route south (RFC 9692, 6.3.8)."""

from collections.abc import Mapping

from keyturn_datapath.rift.prefix import DEFAULT_V4, DEFAULT_V6, Prefix
from keyturn_datapath.rift.routing.routes import Route, RouteType
from keyturn_datapath.rift.routing.topology import Topology
from keyturn_datapath.rift.scopes import Side

DISCARD = Route(
    RouteType.DISCARD,
    0,
    (),
    "This node advertises a default route and has learnt none, so it drops what it cannot deliver",
)


def originated_defaults(topology: Topology, north: Mapping[Prefix, Route]) -> list[Prefix]:
    """For a node that is not overloaded. `north` is the outcome of the northbound SPF."""
    if topology.sides.isdisjoint((Side.SOUTH, Side.EAST_WEST, Side.TOP_RING)):
        return []
    others = [sibling.vertex for sibling in topology.siblings.values()]
    others += [neighbor.vertex for neighbor in topology.neighbors[Side.EAST_WEST].values()]
    nobody_better = all(other.overload or not other.parents() for other in others)
    return [default for default in (DEFAULT_V4, DEFAULT_V6) if nobody_better or default in north]
