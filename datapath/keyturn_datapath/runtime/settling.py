"""Tells when a node that started with nothing has learnt its routes."""

from keyturn_datapath.rift.node import RiftNode
from keyturn_datapath.rift.state import LinkState

#: Neighbors refuse a node that crashed until its hold time is over.
LINK_WAIT = 8.0
LONGEST_WAIT = 60.0
_STILL = 0.5
_SETTLED = (LinkState.THREE_WAY, LinkState.DOWN)


class Settling:
    def __init__(self, now: float) -> None:
        self._began = self._changed = now
        self._version = -1

    @property
    def deadline(self) -> float:
        """When to ask again, if nothing else happens."""
        return self._changed + _STILL

    def is_over(self, node: RiftNode, is_kernel_busy: bool, now: float) -> bool:
        lacks_a_link = any(link.adjacency.state not in _SETTLED for link in node.links.values())
        is_waiting = is_kernel_busy or (lacks_a_link and now < self._began + LINK_WAIT)
        if is_waiting or node.database.content_version != self._version:
            self._version, self._changed = node.database.content_version, now
        return now >= min(self.deadline, self._began + LONGEST_WAIT)
