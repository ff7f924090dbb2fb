"""When to compute routes: at once after a quiet spell, and in batches while TIEs pour in."""

from collections.abc import Iterable
from math import inf

from keyturn_datapath.rift.adjacency import Identity
from keyturn_datapath.rift.config import NodeConfig
from keyturn_datapath.rift.database import Database
from keyturn_datapath.rift.routing.decision import RoutingDecision, compute
from keyturn_datapath.rift.routing.topology import Adjacency

#: The pause after a run grows with its size, so that routing takes a bounded share of the time.
_PAUSE, _PAUSE_PER_ROUTE, _PAUSE_PER_TIE = 0.02, 5e-6, 5e-5


class Planner:
    def __init__(self, database: Database, salt: int) -> None:
        self.outcome = RoutingDecision()
        self._database, self.salt = database, salt
        self._version: int | None = None
        self._not_before = -inf

    def invalidate(self) -> None:
        """Note that the configuration or an adjacency has changed."""
        self._version = None

    @property
    def deadline(self) -> float:
        return inf if self._version == self._database.content_version else self._not_before

    def run(
        self, me: Identity, config: NodeConfig, links: Iterable[Adjacency], now: float
    ) -> RoutingDecision:
        ties = [entry.tie for entry in self._database]
        self.outcome = compute(me, config, links, ties, self.salt)
        self._version = self._database.content_version
        pause = _PAUSE + _PAUSE_PER_ROUTE * len(self.outcome.routes) + _PAUSE_PER_TIE * len(ties)
        self._not_before = now + pause
        return self.outcome
