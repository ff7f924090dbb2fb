"""A timer that is put off far more often than it rings."""

import asyncio
from collections.abc import Callable
from math import inf


class Alarm:
    """Putting it off only notes the new time, where the loop's timers are dear to make and end."""

    def __init__(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._due = self._wakes = inf

    def set(self, seconds: float) -> None:
        """Ring once, so long from now, in place of any earlier setting."""
        self._due = self._loop.time() + seconds
        if self._due < self._wakes:
            self._start()

    def silence(self) -> None:
        self._due = inf

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer, self._wakes = None, inf

    def _start(self) -> None:
        self.close()
        self._timer, self._wakes = self._loop.call_at(self._due, self._wake), self._due

    def _wake(self) -> None:
        is_due, self._timer, self._wakes = self._due <= self._wakes, None, inf
        if is_due:
            self.silence()
            self._ring()
        elif self._due < inf:
            self._start()
