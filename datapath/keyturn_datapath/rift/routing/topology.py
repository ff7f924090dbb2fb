"""The database read as a graph, seen from this node."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

from keyturn_datapath.rift.adjacency import Identity
from keyturn_datapath.rift.packets import (
    DEFAULT_DISTANCE,
    INFINITE_DISTANCE,
    Direction,
    NodeElement,
    NodeNeighbor,
    PrefixAttributes,
    PrefixElement,
    Tie,
    TieType,
)
from keyturn_datapath.rift.prefix import Prefix
from keyturn_datapath.rift.routing.routes import NextHop
from keyturn_datapath.rift.scopes import Side, side_of


@dataclass(frozen=True, slots=True)
class Adjacency:
    """A three-way link."""

    interface: str
    system_id: int
    level: int
    cost: int = DEFAULT_DISTANCE
    #: The neighbor's addresses, by IP version.
    ipv4: str | None = None
    ipv6: str | None = None
    device: str | None = None
    forwards_ipv4: bool = True

    def next_hop(self, version: int) -> NextHop | None:
        if version == 4 and not self.forwards_ipv4:
            return None
        # IPv4 may be sent to an IPv6 gateway, but not the other way round (RFC 9692, 6.2).
        address = self.ipv6 if version == 6 else self.ipv4 or self.ipv6
        return NextHop(self.interface, self.system_id, address, self.device)


@dataclass(frozen=True, slots=True)
class Vertex:
    """What one node's Node TIEs of one direction say, joined."""

    system_id: int
    level: int
    overload: bool
    neighbors: Mapping[int, NodeNeighbor]
    same_plane: frozenset[int]

    @classmethod
    def join(cls, system_id: int, parts: list[NodeElement]) -> "Vertex":
        # A purged part lists nobody, and may be from before a change of level.
        parts = [part for part in parts if part.neighbors] or parts
        first = parts[0]
        neighbors = first.neighbors
        if parts[1:]:
            neighbors = {other: about for p in parts for other, about in p.neighbors.items()}
        overload = bool(first.flags and first.flags.overload)
        same_plane = frozenset(tof for part in parts for tof in part.same_plane_tofs or ())
        return cls(system_id, first.level, overload, neighbors, same_plane)

    def lists(self, system_id: int, level: int) -> bool:
        about = self.neighbors.get(system_id)
        return about is not None and about.level == level

    def cost_to(self, system_id: int) -> int | None:
        """None for a link that must be ignored (RFC 9692, 6.4)."""
        cost = self.neighbors[system_id].cost
        return DEFAULT_DISTANCE if cost is None else cost if 0 < cost < INFINITE_DISTANCE else None

    def peers(self) -> set[int]:
        return {other for other, about in self.neighbors.items() if about.level == self.level}

    def parents(self) -> set[int]:
        return {other for other, about in self.neighbors.items() if about.level > self.level}


@dataclass(frozen=True, slots=True)
class Neighbor:
    """An adjacent node whose Node TIE lists this one, with the cheapest links to it."""

    vertex: Vertex
    cost: int
    links: tuple[Adjacency, ...]


@dataclass(frozen=True, slots=True)
class Sibling:
    """A node at this level, and the children that it shares with this one."""

    vertex: Vertex
    children: frozenset[int]


class Topology:
    def __init__(self, me: Identity, adjacencies: Iterable[Adjacency], ties: Iterable[Tie]) -> None:
        self.me, self.level = me, me.level or 0
        parts: defaultdict[tuple[int, int], list[NodeElement]] = defaultdict(list)
        self._prefixes: defaultdict[tuple[int, int, int], list[PrefixElement]] = defaultdict(list)
        for tie in ties:
            direction, originator, tietype, _ = tie.header.tieid
            if originator == me.system_id:
                continue  # The adjacencies are fresher than this node's own TIEs.
            content = tie.content
            if isinstance(content, NodeElement):
                parts[direction, originator].append(content)
            elif isinstance(content, PrefixElement):
                self._prefixes[direction, originator, tietype].append(content)
        self._vertices = {key: Vertex.join(key[1], each) for key, each in parts.items()}

        bundles: defaultdict[int, list[Adjacency]] = defaultdict(list)
        for adjacency in adjacencies:
            bundles[adjacency.system_id].append(adjacency)
        #: The sides that have a three-way link, whatever the database says.
        self.sides: set[Side] = set()
        self.neighbors: dict[Side, dict[int, Neighbor]] = {side: {} for side in Side}
        for system_id, bundle in sorted(bundles.items()):
            side = side_of(bundle[0].level, me)
            self.sides.add(side)
            heard = Direction.SOUTH if side in (Side.NORTH, Side.EAST_WEST) else Direction.NORTH
            if vertex := self._confirmed(
                heard, system_id, bundle[0].level, me.system_id, self.level
            ):
                cost = min(link.cost for link in bundle)
                links = tuple(link for link in bundle if link.cost == cost)
                self.neighbors[side][system_id] = Neighbor(vertex, cost, links)

    def across(self, near: Vertex, far: int, direction: Direction) -> Vertex | None:
        """The node at the end of one of `near`'s links, if the link passes the backlink check."""
        if near.cost_to(far) is None:
            return None
        level = near.neighbors[far].level
        return self._confirmed(direction, far, level, near.system_id, near.level)

    def prefixes(
        self, direction: Direction, originator: int, tietype: TieType
    ) -> Iterator[tuple[Prefix, PrefixAttributes]]:
        for element in self._prefixes.get((direction, originator, tietype), ()):
            for prefix, attributes in element.prefixes.items():
                yield prefix.network(), attributes

    @cached_property
    def siblings(self) -> dict[int, Sibling]:
        """The other parents of this node's children, from their reflected South Node TIEs."""
        shared: defaultdict[int, set[int]] = defaultdict(set)
        for system_id, child in self.neighbors[Side.SOUTH].items():
            for parent in child.vertex.parents():
                vertex = self.across(child.vertex, parent, Direction.SOUTH)
                if vertex and vertex.level == self.level and vertex.cost_to(system_id):
                    shared[parent].add(system_id)
        return {
            parent: Sibling(self._vertices[Direction.SOUTH, parent], frozenset(children))
            for parent, children in shared.items()
        }

    def _confirmed(
        self, direction: Direction, system_id: int, level: int, near: int, near_level: int
    ) -> Vertex | None:
        vertex = self._vertices.get((direction, system_id))
        if vertex and vertex.level == level and vertex.lists(near, near_level):
            return vertex
        return None
