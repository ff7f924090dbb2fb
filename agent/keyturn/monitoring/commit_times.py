"""How long commits take."""

from bisect import bisect_left
from itertools import accumulate

from keyturn.datastore.commit import Cause, Commit, Participant

_BOUNDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1.0, 2.5, 5.0, 10.0)


class CommitTimes(Participant):
    """Counts by itself, so that a node that nobody scrapes never loads Prometheus's library."""

    def __init__(self) -> None:
        self._counts = [0] * (len(_BOUNDS) + 1)
        self._seconds = 0.0

    def committed(self, commit: Commit) -> None:
        if commit.cause is not Cause.START:
            self._counts[bisect_left(_BOUNDS, commit.seconds)] += 1
            self._seconds += commit.seconds

    def histogram(self) -> tuple[list[tuple[str, float]], float]:
        """Return each upper bound with the commits within it, and the seconds of all."""
        bounds = [*map(str, _BOUNDS), "+Inf"]
        return list(zip(bounds, accumulate(self._counts), strict=True)), self._seconds
