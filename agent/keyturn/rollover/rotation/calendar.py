"""When keys may change, and when one must."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, tzinfo
from itertools import islice
from math import ceil, inf

from cronsim import CronSim

#: A key's start is taken from the slowest clock, so it may precede the window that made it.
_SKEW = 300


@dataclass(frozen=True)
class Window:
    cron: str
    zone: tzinfo
    length: float

    def starts(self, time: float, reverse: bool = False) -> Iterator[float]:
        """Those after a time, or before it. As in cron, a change of the clocks loses none."""
        found = CronSim(self.cron, datetime.fromtimestamp(time, self.zone), reverse)
        instants = (each.timestamp() for each in found)
        return (each for each in instants if (each < time if reverse else each > time))


@dataclass(frozen=True, order=True)
class Freeze:
    start: float
    end: float


@dataclass(frozen=True)
class Calendar:
    max_age: float
    window: Window | None = None
    freezes: tuple[Freeze, ...] = ()

    def freeze_at(self, time: float) -> Freeze | None:
        """Freezes that touch count as one."""
        whole: Freeze | None = None
        for each in sorted(self.freezes):
            if whole and each.start <= whole.end:
                whole = Freeze(whole.start, max(whole.end, each.end))
            elif each.start > time:
                break
            else:
                whole = each
        return whole if whole and whole.start <= time < whole.end else None

    def _thawed(self, time: float) -> float:
        return freeze.end if (freeze := self.freeze_at(time)) else time

    def next_open(self, time: float) -> float:
        """The first instant from a time on at which keys may change."""
        while time < inf:
            time = self._thawed(time)
            if self.window is None:
                break
            start = next(self.window.starts(time - self.window.length), inf)
            if start <= time:
                break
            if not self.freeze_at(time := start):
                break
        return time

    def is_open(self, time: float) -> bool:
        return self.next_open(time) == time

    def openings_before(self, time: float, since: float = 0) -> Iterator[float]:
        """For each window that no freeze takes whole, when it opens. The last comes first."""
        assert self.window is not None
        cursor = time
        while (start := next(self.window.starts(cursor, reverse=True), -inf)) > since:
            freeze, opens = self.freeze_at(cursor := start), self._thawed(start)
            if opens < min(time, start + self.window.length):
                yield opens
            if freeze:
                cursor = freeze.start

    def due(self, since: float) -> float:
        """When a key that is sent since some time is to be replaced."""
        deadline, usual = since + self.max_age, since + 0.9 * self.max_age
        if self.window:
            earliest = since + min(_SKEW, self.max_age / 10)
            last = list(islice(self.openings_before(deadline, earliest), 2))
            if len(last) == 2 or (last and not self.is_open(usual)):
                return last[-1]
        elif (freeze := self.freeze_at(usual)) and freeze.end > (usual + deadline) / 2:
            spare = self.max_age - (freeze.end - freeze.start)
            margin = min(self.max_age / 10, spare / 2 if spare > 0 else inf)
            early = freeze.start - margin
            if early > since + margin and not self.freeze_at(early):
                return early
        return self.next_open(usual)

    def successor_start(self, since: float, earliest: float) -> float:
        """The same in whole seconds, for a key that is written ahead of its time."""
        return self.next_open(ceil(max(self.due(since), earliest, since + 1)))
