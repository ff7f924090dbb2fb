"""Neighbors whose outer key is right and whose origin key is wrong.

Such a link stays three-way, and the TIEs that the neighbor signed before would go on attracting
traffic for a week, although it may have lost every route. So the link is taken out of routing.
"""

from collections.abc import Iterable

from keyturn_datapath.rift.adjacency import HOLD_TIME
from keyturn_datapath.rift.link import Link


class Distrust:
    def __init__(self) -> None:
        #: The neighbors whose Node TIE has been asked for in vain for a hold time.
        self.nodes: frozenset[int] = frozenset()
        self._awaited_since: dict[int, float] = {}

    def await_node_tie(self, neighbor: int, now: float) -> None:
        self._awaited_since.setdefault(neighbor, now)

    def take_node_tie(self, originator: int) -> None:
        self._awaited_since.pop(originator, None)

    def review(self, links: Iterable[Link], now: float) -> frozenset[int]:
        """Returns the neighbors that have joined or left `nodes`."""
        old, awaited, self._awaited_since = self.nodes, self._awaited_since, {}
        nodes = set()
        for link in links if awaited else ():
            if (peer := link.three_way) and peer.system_id in awaited:
                since = self._awaited_since[peer.system_id] = awaited[peer.system_id]
                # Without refusals, the TIE is merely lost or queued behind others.
                if now - since >= HOLD_TIME and link.channel.origin_refused_at >= since:
                    nodes.add(peer.system_id)
        self.nodes = frozenset(nodes)
        return self.nodes ^ old
