"""What a node says about itself in its Node TIEs."""

from collections import defaultdict
from collections.abc import Container, Iterable

from keyturn_datapath.rift.adjacency import Identity, Peer
from keyturn_datapath.rift.link import Link, short_name
from keyturn_datapath.rift.packets import (
    DEFAULT_BANDWIDTH,
    DEFAULT_FABRIC_ID,
    INFINITE_DISTANCE,
    HierarchyIndications,
    LinkIdPair,
    NodeCapabilities,
    NodeElement,
    NodeFlags,
    NodeNeighbor,
)

#: A neighbor cannot be split over TIEs, so only this many of its parallel links are listed.
_LISTED_LINKS = 32


def node_element(
    me: Identity, overload: bool, links: Iterable[Link], distrusted: Container[int]
) -> NodeElement:
    parallel: defaultdict[int, list[tuple[Link, Peer]]] = defaultdict(list)
    for link in links:
        if peer := link.three_way:
            parallel[peer.system_id].append((link, peer))
    return NodeElement(
        level=me.level or 0,
        neighbors={
            node: _neighbor(bundle, node in distrusted) for node, bundle in parallel.items()
        },
        capabilities=NodeCapabilities(0, True, me.hierarchy),
        flags=NodeFlags(overload or me.hierarchy is HierarchyIndications.LEAF_2_LEAF),
        name=me.name and short_name(me.name),
        fabric_id=DEFAULT_FABRIC_ID,
    )


def _neighbor(bundle: list[tuple[Link, Peer]], distrusted: bool) -> NodeNeighbor:
    # Both ends order the pairs alike, so they list the same links and the backlink check holds.
    pairs = sorted(((link.local_id, peer.lie.local_id) for link, peer in bundle), key=sorted)
    return NodeNeighbor(
        level=bundle[0][1].level,
        cost=INFINITE_DISTANCE if distrusted else max(link.config.cost for link, _ in bundle),
        link_ids=tuple(LinkIdPair(*pair) for pair in pairs[:_LISTED_LINKS]),
        bandwidth=DEFAULT_BANDWIDTH * len(bundle),
    )
