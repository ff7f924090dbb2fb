"""Zero-touch levels (RFC 9692, 6.7).

Computing a level takes no time here, so the RFC's ComputeBestOffer and UpdatingClients are one
state. The other, HoldingDown, lasts while `deadline` is set.
"""

from dataclasses import dataclass
from math import inf

from keyturn_datapath.rift.packets import LEAF_LEVEL

HOLD_DOWN = 1.0


@dataclass(slots=True)
class _Offer:
    system_id: int
    #: None when the LIE is not a valid offer.
    level: int | None
    expires: float


class ZeroTouch:
    """Derives a level from the offers in authenticated LIEs."""

    def __init__(self) -> None:
        # The highest available level, and the nodes that offer it.
        self._hal: int | None = None
        self._hal_systems: frozenset[int] = frozenset()
        self.deadline = inf
        self._offers: dict[str, _Offer] = {}

    @property
    def level(self) -> int | None:
        return None if self._hal is None else self._hal - 1

    def offer(self, interface: str, system_id: int, level: int | None, expires: float) -> bool:
        """Note what a LIE offers. Returns whether `compute` is called for."""
        if level == LEAF_LEVEL:
            level = None
        known = self._offers.get(interface)
        self._offers[interface] = _Offer(system_id, level, expires)
        if known and (known.system_id, known.level) == (system_id, level):
            return False
        for parallel in self._offers.values():
            if parallel.system_id == system_id:
                parallel.level = level
        return True

    def derives_from(self, interface: str) -> bool:
        """Whether the level comes from the node on this link, to which it is no offer."""
        offer = self._offers.get(interface)
        return offer is not None and offer.system_id in self._hal_systems

    def offers(self) -> list[tuple[str, int, int | None, float]]:
        """The arguments for `offer` that bring another to the same level."""
        return [(name, o.system_id, o.level, o.expires) for name, o in self._offers.items()]

    def withdraw(self, interface: str) -> bool:
        return self._offers.pop(interface, None) is not None

    def compute(self, now: float, has_southern_neighbors: bool) -> None:
        offers = self._offers = {name: o for name, o in self._offers.items() if o.expires > now}
        best = max((o.level for o in offers.values() if o.level is not None), default=None)
        if self.deadline == inf and self._hal is not None and (best is None or best < self._hal):
            # Nodes further south may still offer a level that they derived from this node's.
            self.deadline = now + (HOLD_DOWN if has_southern_neighbors else 0)
        if now >= self.deadline:
            offers.clear()
            best, self.deadline = None, inf
        if self.deadline == inf:
            self._hal = best
            self._hal_systems = frozenset(
                o.system_id for o in offers.values() if best is not None and o.level == best
            )
