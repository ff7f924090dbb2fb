"""The memory that all sessions share for large messages on their way in or out."""

from __future__ import annotations

import time
from collections.abc import Callable

from keyturn.netconf.limits import MIB, Limits


class Claim:
    """One message's part, until the `with` block ends. `evict` ends its session."""

    __slots__ = ("_allowance", "evict", "since", "size")

    def __init__(self, allowance: Allowance, evict: Callable[[], None]) -> None:
        self.evict: Callable[[], None] | None = evict
        """None once the message waits for the server, and no longer for its client."""
        self.size = 0
        self.since = 0.0
        self._allowance = allowance

    def __enter__(self) -> Claim:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        if self.size:
            self._allowance.claims.pop(self, None)
            self.size = 0

    def grow_to(self, size: int) -> bool:
        """Return whether there is room. There always is for a small message."""
        if size <= MIB:
            return True
        if not self._allowance.make_room(self, size):
            return False
        if not self.size:
            self.since = time.monotonic()
            self._allowance.claims[self] = None
        self.size = size
        return True


class Allowance:
    """Used on the event loop only."""

    def __init__(self, limits: Limits) -> None:
        self.claims: dict[Claim, None] = {}
        """The oldest first."""
        self._limits = limits

    def make_room(self, claim: Claim, size: int) -> bool:
        """End sessions whose clients dawdle over large messages, as far as that is needed."""
        others = [other for other in self.claims if other is not claim]
        taken = sum(other.size for other in others)
        # A reply larger than the whole allowance can still be sent by itself.
        most = max(self._limits.buffered_bytes - size, 0)
        long_ago = time.monotonic() - self._limits.crowding_seconds
        for other in others:
            if taken > most and other.evict and other.since <= long_ago:
                taken -= other.size
                other.release()
                other.evict()
        return taken <= most
