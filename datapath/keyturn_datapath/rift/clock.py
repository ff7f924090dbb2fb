"""The time, as the caller read it."""

from typing import NamedTuple


class Now(NamedTuple):
    #: Drives every timer, so that setting the wall clock disturbs none.
    monotonic: float
    #: POSIX seconds, for key lifetimes and for what people read.
    wall: float
