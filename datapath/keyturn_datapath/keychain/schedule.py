"""Which key a chain sends over all of time."""

import heapq
from collections.abc import Sequence
from dataclasses import dataclass
from math import inf

from .chain import KeyChain, end_rank
from .key import Key


@dataclass(frozen=True, slots=True)
class SendPeriod:
    """A span `[start, end)` in which the choice of send key stays the same."""

    start: float
    end: float
    key: Key | None
    gap: bool
    """No send lifetime is active. `key`, if there is one, is kept by last-key-expiry."""


def send_schedule(chain: KeyChain, last_sent: int | None = None) -> list[SendPeriod]:
    """Return the periods in order. They touch, and cover time from -inf to inf."""
    waiting = [key for key in chain.keys.values() if key.sendable]
    waiting.sort(key=lambda key: key.send.start, reverse=True)
    begun: list[tuple[float, int, Key]] = []
    ended_last: Key | None = None
    periods: list[SendPeriod] = []
    now = -inf
    while now < inf:
        while waiting and waiting[-1].send.start <= now:
            key = waiting.pop()
            heapq.heappush(begun, (-key.send.start, -key.id, key))
        while begun and begun[0][2].send.end <= now:
            key = heapq.heappop(begun)[2]
            if ended_last is None or end_rank(key) > end_rank(ended_last):
                ended_last = key
        # A key that starts later outranks all before it, so every start begins a new period.
        end = waiting[-1].send.start if waiting else inf
        if begun:
            end = min(end, begun[0][2].send.end)
            periods.append(SendPeriod(now, end, begun[0][2], gap=False))
        else:
            periods.append(SendPeriod(now, end, chain.fallback(ended_last, last_sent), gap=True))
        now = end
    return periods


def next_send_period(schedule: Sequence[SendPeriod], now: float) -> SendPeriod | None:
    """Return the first period that starts after `now`, if the choice is ever to change."""
    return next((period for period in schedule if period.start > now), None)
