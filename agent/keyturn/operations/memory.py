"""Gives back what a large request or reply took, which glibc does not do by itself."""

import asyncio
import ctypes

_LARGE = 1 << 20
_PAUSE = 0.2
"""Large requests come in runs, and trimming between two of them would only slow the second."""


def _trim() -> None:
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)


class HeapTrimmer:
    """Used on the event loop."""

    def __init__(self) -> None:
        self._timer: asyncio.TimerHandle | None = None

    def after(self, size: int) -> None:
        """Call this once a message of some size is done with."""
        if size > _LARGE:
            self.close()
            loop = asyncio.get_running_loop()
            self._timer = loop.call_later(_PAUSE, loop.run_in_executor, None, _trim)

    def close(self) -> None:
        if self._timer:
            self._timer.cancel()
