"""The answers to /metrics and /health."""

import asyncio
import time
from math import inf

from prometheus_client import Histogram

from keyturn.bindings.keychain.component import KeyChains
from keyturn.components.component import Component, NodeContext
from keyturn.datastore.commit import Cause, Commit
from keyturn.datastore.session import Session
from keyturn.monitoring.metrics import render
from keyturn.monitoring.readings import Readings
from keyturn.operations.reads import Query

Health = tuple[bool, dict[str, object]]
# Anybody may ask for health, so asking often must cost nothing more.
_HEALTH_SECONDS = 1.0
_BUCKETS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class Monitor(Component):
    def __init__(self, node: NodeContext) -> None:
        super().__init__(node)
        self._reads, self._keys = node.operations.reads, node.find(KeyChains)
        self._commits = Histogram(
            "keyturn_commit_duration_seconds",
            "Time from the start of a commit until it is stored and in force.",
            buckets=_BUCKETS,
            registry=None,
        )
        self._health: Health = True, {}
        self._health_time = -inf
        self._one_at_a_time = asyncio.Lock()

    def committed(self, commit: Commit) -> None:
        if commit.cause is not Cause.START:
            self._commits.observe(commit.seconds)

    async def metrics(self, session: Session) -> bytes:
        """Return the metrics that follow from what a session may read."""
        readings = Readings(self._reads.view(session, Query()))
        return await asyncio.to_thread(render, readings, self._commits)

    async def health(self) -> Health:
        """Return whether the node can sign its packets, and a report that names nothing."""
        async with self._one_at_a_time:
            if time.monotonic() - self._health_time >= _HEALTH_SECONDS:
                self._health = await asyncio.to_thread(self._examine)
                self._health_time = time.monotonic()
            return self._health

    def _examine(self) -> Health:
        readings = Readings(self._reads.view(Session("health", "restconf", is_owner=True), Query()))
        chains = list(readings.chains(filter(None, self._keys.uses.by_chain)))
        uses = [use for chain in chains for use in chain.uses]
        if any(use.in_sync and use.send_key_id is None for use in uses):
            return False, {"status": "failing", "cause": "a key chain in use has no key to send"}
        if not all(use.in_sync for use in uses):
            cause = "something that uses a key chain does not hold it as it is configured"
            return True, {"status": "degraded", "cause": cause}
        for chain in chains:
            until = chain.valid_until
            if chain.follows_lifetimes and until is not None and until <= readings.now:
                cause = "a key chain in use goes on with a key whose send lifetime is not active"
                return True, {"status": "degraded", "cause": cause}
        return True, {"status": "ok"}
