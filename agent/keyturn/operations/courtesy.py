"""Makes the threads that do large jobs leave the event loop most of the interpreter.

The interpreter's own way is to take turns at each system call. A small request makes many of those,
and so would wait several times as long as it works.
"""

import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from keyturn.engine.pace import Pace, at_pace

T = TypeVar("T")

_WORK = 0.006
"""How long a job goes on before it looks at the loop. A shorter job never rests."""
_REST = 0.002
_RESTS_PER_SECOND = 750
"""At most, for each second of work. A loop that is never idle leaves a job two fifths of the time,
and can catch up after a step that held the interpreter for long."""
_MOST_RESTS = 25
_BUSY = 0.1
"""The part of the time in which a busy loop has run."""
_STRIDE = 64
"""Entries between two readings of the clock."""


class _GivingWay(Pace):
    def __init__(self, loop_clock: int) -> None:
        self._clock = loop_clock
        self._entries = 0
        self._last_look: tuple[float, float] | None = None
        """The time, and the loop's CPU time."""

    def spend(self, entries: int) -> None:
        self._entries += entries
        if self._entries < _STRIDE:
            return
        self._entries = 0
        worked = time.monotonic() - self._last_look[0] if self._last_look else _WORK
        if worked < _WORK:
            return
        with suppress(OSError):  # The loop's thread has ended.
            for _ in range(min(int(worked * _RESTS_PER_SECOND), _MOST_RESTS)):
                if not self._loop_was_busy():
                    return
                time.sleep(_REST)
            self._loop_was_busy()

    def _loop_was_busy(self) -> bool:
        """Whether it was, since the last look."""
        now, used = time.monotonic(), time.clock_gettime(self._clock)
        last, self._last_look = self._last_look, (now, used)
        return last is not None and used - last[1] > _BUSY * (now - last[0])


class Courtesy:
    """Made on the event loop, for jobs on other threads."""

    def __init__(self) -> None:
        self._loop_clock = time.pthread_getcpuclockid(threading.get_ident())

    def run(self, job: Callable[[], T]) -> T:
        """Do a job, resting now and then for as long as the loop has requests to answer."""
        return at_pace(_GivingWay(self._loop_clock), job)
