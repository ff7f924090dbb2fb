"""Measures rivals in turns, so that whatever else the machine does falls on all alike."""

import statistics
import time
from collections.abc import Awaitable, Callable, Mapping

Sample = Callable[[], Awaitable[float]]
"""Does the work once, checks the answer, and returns the seconds that count."""

_TURN = 0.15


async def in_turns(rivals: Mapping[str, Sample], rounds: int) -> dict[str, float]:
    """Return each rival's median. In its turn, one that is quick is measured many times."""
    samples: dict[str, list[float]] = {name: [] for name in rivals}
    for _ in range(rounds):
        for name, sample in rivals.items():
            ends = time.monotonic() + _TURN
            samples[name].append(await sample())
            while time.monotonic() < ends:
                samples[name].append(await sample())
    return {name: statistics.median(seconds) for name, seconds in samples.items()}
