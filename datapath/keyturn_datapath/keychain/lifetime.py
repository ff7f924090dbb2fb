"""The span of time in which a key may be sent or accepted."""

from dataclasses import dataclass
from math import inf
from typing import Self

from keyturn_common.times import shifted


@dataclass(frozen=True, slots=True)
class Lifetime:
    """The instants from `start` up to but not including `end`. Equal ends mean never."""

    start: float = -inf
    end: float = inf

    def __post_init__(self) -> None:
        if self.end < self.start:
            raise ValueError("a lifetime cannot end before it starts")

    @classmethod
    def lasting(cls, start: float, seconds: int) -> Self:
        return cls(start, shifted(start, seconds))

    @property
    def never(self) -> bool:
        return self.start == self.end

    def __contains__(self, now: float) -> bool:
        return self.start <= now < self.end

    def widened(self, seconds: int) -> "Lifetime":
        """Return this lifetime with both ends moved outwards. A never stays one."""
        if not seconds or self.never:
            return self
        return Lifetime(shifted(self.start, -seconds), shifted(self.end, seconds))


ALWAYS = Lifetime()
NEVER = Lifetime(0.0, 0.0)
LONG_AGO = 725_932_800.0
"""1993-01-02, written for an open start before an end: FRR takes none to mean always."""
