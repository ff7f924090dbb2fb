"""The answers to /metrics and /health."""

import asyncio
import time
from math import inf

from keyturn.datastore.session import Session
from keyturn.monitoring.commit_times import CommitTimes
from keyturn.monitoring.readings import Readings
from keyturn.operations.operations import Operations
from keyturn.operations.reads import Query

Health = tuple[bool, dict[str, object]]

# Anybody may ask for health, so asking often must cost nothing more.
_HEALTH_SECONDS = 1.0


class Monitor:
    """Make one before the operations start."""

    def __init__(self, operations: Operations) -> None:
        self._reads = operations.reads
        self._commits = CommitTimes()
        self._health: Health = True, {}
        self._health_time = -inf
        self._one_at_a_time = asyncio.Lock()
        operations.join(self._commits)

    async def metrics(self, session: Session) -> bytes:
        """Return the metrics that follow from what a session may read."""

        def scrape() -> bytes:
            from keyturn.monitoring.metrics import render  # Slow to load, and often not needed.

            return render(Readings(self._reads.view(session, Query())), self._commits)

        return await asyncio.to_thread(scrape)

    async def health(self) -> Health:
        """Return whether the node can sign its packets, and a report that names nothing."""
        async with self._one_at_a_time:
            if time.monotonic() - self._health_time >= _HEALTH_SECONDS:
                self._health = await asyncio.to_thread(self._examine)
                self._health_time = time.monotonic()
            return self._health

    def _examine(self) -> Health:
        readings = Readings(self._reads.view(Session("health", "restconf", is_owner=True), Query()))
        if any(signing.key_id is None for signing in readings.signings):
            return False, {"status": "failing", "cause": "a key chain in use has no key to send"}
        for chain in readings.chains(only_in_use=True):
            until = chain.valid_until
            if chain.follows_lifetimes and until is not None and until <= readings.now:
                cause = "a key chain in use goes on with a key whose send lifetime is not active"
                return True, {"status": "degraded", "cause": cause}
        return True, {"status": "ok"}
