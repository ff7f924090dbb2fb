"""One run of every algorithm, in the order in which they depend on each other."""

from collections.abc import Container, Iterable, Mapping
from dataclasses import dataclass, field

from keyturn_datapath.rift.adjacency import Identity
from keyturn_datapath.rift.config import NodeConfig
from keyturn_datapath.rift.link import Link
from keyturn_datapath.rift.packets import (
    DEFAULT_DISTANCE,
    INFINITE_DISTANCE,
    LEAF_LEVEL,
    Tie,
    TieType,
)
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.default_route import DISCARD, originated_defaults
from keyturn_datapath.rift.routing.negative import fallen_prefixes, lost_prefixes, negative_routes
from keyturn_datapath.rift.routing.north_spf import north_routes
from keyturn_datapath.rift.routing.positive import positive_disaggregation
from keyturn_datapath.rift.routing.repeaters import flood_repeaters
from keyturn_datapath.rift.routing.routes import Route, RouteType, Table
from keyturn_datapath.rift.routing.south_spf import south_paths, south_routes
from keyturn_datapath.rift.routing.topology import Adjacency, Topology
from keyturn_datapath.rift.scopes import Side

_EXTERNAL = (RouteType.NORTH_EXTERNAL_PREFIX, RouteType.SOUTH_EXTERNAL_PREFIX)
_SOUTH_TIES = (
    TieType.PREFIX,
    TieType.POSITIVE_DISAGGREGATION_PREFIX,
    TieType.POSITIVE_EXTERNAL_DISAGGREGATION_PREFIX,
    TieType.NEGATIVE_DISAGGREGATION_PREFIX,
)
#: Each Node TIE repeats the list, and must still have room for a neighbor.
_LISTED_TOFS = 24


@dataclass(frozen=True, slots=True)
class RoutingDecision:
    routes: Mapping[Prefix, Route] = field(default_factory=dict)
    #: The prefixes and metrics for each type of South TIE. A type with none is listed too.
    south_ties: Mapping[TieType, Mapping[Prefix, int]] = field(default_factory=dict)
    #: The parents that need not pass this node's TIEs north.
    non_repeaters: frozenset[int] = frozenset()
    same_plane_tofs: tuple[int, ...] | None = None


def adjacencies(links: Iterable[Link], distrusted: Container[int]) -> list[Adjacency]:
    return [
        Adjacency(
            link.name,
            peer.system_id,
            peer.level,
            link.config.cost,
            peer.addresses.get(4),
            peer.addresses.get(6),
            link.config.device,
            (able := peer.lie.link_capabilities) is None
            or able.ipv4_forwarding_capable is not False,
        )
        for link in links
        if (peer := link.three_way) and peer.system_id not in distrusted
    ]


def compute(
    me: Identity, config: NodeConfig, links: Iterable[Adjacency], ties: Iterable[Tie], salt: int
) -> RoutingDecision:
    """`salt` is 64 random bits that stay the same while the node runs."""
    topology, table = Topology(me, links, ties), Table()
    local = {
        metric: Route(RouteType.LOCAL_PREFIX, metric, (), "Configured on this node")
        for metric in set(config.prefixes.values())
    }
    routes = table.routes
    routes.update((prefix, local[metric]) for prefix, metric in config.prefixes.items())
    paths, north = south_paths(topology), north_routes(topology, config.prefixes)
    for offers in (south_routes(topology, paths), north.items()):
        for prefix, route in offers:
            table.offer(prefix, route)
    holes = negative_routes(topology, routes)

    south: dict[TieType, dict[Prefix, int]] = {tietype: {} for tietype in _SOUTH_TIES}
    if config.overload and topology.level != LEAF_LEVEL:
        south[TieType.PREFIX] = dict(config.prefixes)
    elif topology.level != LEAF_LEVEL:
        defaults = originated_defaults(topology, north)
        south[TieType.PREFIX] = dict.fromkeys(defaults, DEFAULT_DISTANCE)
        for prefix, route in positive_disaggregation(topology, routes, bool(defaults)).items():
            tietype = TieType.POSITIVE_DISAGGREGATION_PREFIX
            if route.type in _EXTERNAL:
                tietype = TieType.POSITIVE_EXTERNAL_DISAGGREGATION_PREFIX
            south[tietype][prefix] = route.metric
        if defaults:
            lost = lost_prefixes(topology, holes)
            lost += fallen_prefixes(topology, paths, routes) if me.top_of_fabric else []
            south[TieType.NEGATIVE_DISAGGREGATION_PREFIX] = {
                prefix: INFINITE_DISTANCE for prefix in lost if prefix.length
            }
        for default in defaults:
            # The RFC ranks it first, which would hide a border leaf's default route.
            routes.setdefault(default, DISCARD)
    routes.update(holes)

    above = {node: n.vertex.parents() for node, n in topology.neighbors[Side.NORTH].items()}
    non_repeaters = frozenset(above.keys() - flood_repeaters(above, me.system_id ^ salt))
    plane = tuple(sorted(topology.siblings)[:_LISTED_TOFS]) if me.top_of_fabric else ()
    return RoutingDecision(routes, south, non_repeaters, plane or None)
