"""Lets whoever runs the engine limit or slow its work, which it reports as it walks lists."""

import threading
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")

_QUICK_ENTRIES = 200


class TooLarge(Exception):
    """Work that was expected to be quick is not."""


class Pace:
    """Hears of the work that one thread does. This base class lets all of it go on."""

    def spend(self, entries: int) -> None:
        """The thread is about to handle so many list entries."""

    def block(self) -> None:
        """The thread is about to wait for a disk, or compute for long on little data."""


class _Threads(threading.local):
    pace = Pace()


thread = _Threads()
"""Has each thread's own `pace`."""


class _Hurry(Pace):
    def __init__(self) -> None:
        self._left = _QUICK_ENTRIES

    def spend(self, entries: int) -> None:
        self._left -= entries
        if self._left < 0:
            raise TooLarge

    def block(self) -> None:
        raise TooLarge


def at_pace(pace: Pace, work: Callable[[], T]) -> T:
    usual, thread.pace = thread.pace, pace
    try:
        return work()
    finally:
        thread.pace = usual


def quickly(work: Callable[[], T]) -> T:
    """Do work that has no effect before its end, or raise TooLarge once it proves not quick."""
    return at_pace(_Hurry(), work)
