"""Which TIEs cross which adjacencies (RFC 9692, 6.3.4, table 3)."""

from collections.abc import Iterable, Iterator, Mapping
from enum import Enum, auto

from keyturn_datapath.rift.adjacency import Identity, Peer
from keyturn_datapath.rift.packets import LEAF_LEVEL, Direction, Tie, TieId, TieType

_NORTH, _NODE = int(Direction.NORTH), int(TieType.NODE)


class Side(Enum):
    """Where a neighbor is."""

    SOUTH = auto()
    NORTH = auto()
    EAST_WEST = auto()
    TOP_RING = auto()
    LEAF_2_LEAF = auto()


def side_of(level: int, me: Identity) -> Side:
    if level != me.level:
        return Side.SOUTH if level < (me.level or 0) else Side.NORTH
    if me.top_of_fabric:
        return Side.TOP_RING
    return Side.LEAF_2_LEAF if level == LEAF_LEVEL else Side.EAST_WEST


def _height(tie: Tie, me: Identity) -> int:
    """How far above this node a Node TIE's originator is."""
    return (tie.element.node.level if tie.element.node else 0) - (me.level or 0)


def floods(tie: Tie, side: Side, peer: Peer, me: Identity) -> bool:
    """Whether to send a TIE to a neighbor."""
    direction, originator, tietype, _ = tie.header.tieid
    if side is Side.LEAF_2_LEAF:
        return originator == me.system_id
    if direction == _NORTH:
        return side is Side.NORTH or side is Side.TOP_RING
    if side is Side.TOP_RING:
        return False
    if tietype != _NODE:
        return originator == (peer.system_id if side is Side.NORTH else me.system_id)
    if side is Side.EAST_WEST:
        return True
    # The RFC reflects any higher node's TIE. Only a leaf whose parents have changed level holds one
    # that is not of the parent's level, and since no TIDE lists that, it would be sent for ever.
    return _height(tie, me) == (peer.level - (me.level or 0) if side is Side.NORTH else 0)


def describes(tie: Tie, side: Side, me: Identity) -> bool:
    """Whether to list a TIE in TIDEs.

    A TIDE must list all that the neighbor could flood to us, or it would send that again and
    again. The answer is the same for all neighbors on one side, so that they share their TIDEs.
    """
    direction, originator, tietype, _ = tie.header.tieid
    if side is Side.LEAF_2_LEAF:
        return True
    if direction == _NORTH:
        return side is not Side.EAST_WEST
    if side is Side.SOUTH:
        return originator == me.system_id or (tietype == _NODE and _height(tie, me) == 0)
    if side is Side.NORTH:
        return _height(tie, me) > 0 if tietype == _NODE else originator != me.system_id
    return side is Side.EAST_WEST


def requests(tie_id: TieId, side: Side, peer: int) -> bool:
    """Whether to ask a neighbor for a TIE that it has and we lack."""
    direction, originator, tietype, _ = tie_id
    if side is Side.LEAF_2_LEAF:
        return originator == peer
    if direction == _NORTH:
        return side is Side.SOUTH or side is Side.TOP_RING
    if side is Side.SOUTH:
        return tietype == _NODE and originator != peer
    return side is not Side.TOP_RING and (tietype == _NODE or originator == peer)


def live_ties(ties: list[Tie], neighbors: Mapping[int, Side], me: Identity) -> set[TieId]:
    """The TIEs of other nodes whose next version would reach this node.

    The rest are left over from nodes that are gone or out of scope, and only wait to age out.
    """
    links: dict[tuple[int, int], dict[int, int]] = {}
    levels: dict[int, int] = {}
    for tie in ties:
        if (node := tie.element.node) is not None:
            direction, originator, _, _ = tie.header.tieid
            levels[originator] = node.level
            listed = links.setdefault((direction, originator), {})
            listed.update((other, about.level) for other, about in node.neighbors.items())

    def on(*sides: Side) -> set[int]:
        return {peer for peer, side in neighbors.items() if side in sides}

    def confirmed(nodes: Iterable[int], theirs: int, others: int) -> Iterator[tuple[int, int]]:
        """The links of `nodes` that the Node TIEs of both ends list."""
        for node in nodes:
            for other in links.get((theirs, node), ()):
                if node in links.get((others, other), ()):
                    yield node, other

    below = frontier = on(Side.SOUTH, Side.TOP_RING)
    while frontier:
        frontier = {
            other
            for node, other in confirmed(frontier, _NORTH, _NORTH)
            if levels[other] < levels[node]
            or (me.top_of_fabric and levels[other] == levels[node] == me.level)
        } - below
        below = below | frontier
    below |= on(Side.LEAF_2_LEAF)

    south = Direction.SOUTH
    adjacent = on(Side.NORTH, Side.EAST_WEST, Side.LEAF_2_LEAF)
    reflected = {other for _, other in confirmed(on(Side.SOUTH), _NORTH, south)}
    reflected |= {other for _, other in confirmed(on(Side.EAST_WEST), south, south)}

    def is_live(tie_id: TieId) -> bool:
        direction, originator, tietype, _ = tie_id
        if direction == _NORTH:
            return originator in below
        return originator in adjacent or (tietype == _NODE and originator in reflected)

    ids = (tie.header.tieid for tie in ties)
    return {tie_id for tie_id in ids if tie_id.originator != me.system_id and is_live(tie_id)}
