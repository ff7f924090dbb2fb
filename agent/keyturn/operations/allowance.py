"""What a server's clients share, and who gives way when it runs out."""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Collection
from typing import Protocol, TypeVar

from keyturn_common.files import MIB


class Claim:
    """One message's part of an allowance, until the `with` block ends. `evict` ends its client."""

    __slots__ = ("_allowance", "evict", "size", "waiting_since")

    def __init__(self, allowance: Allowance, evict: Callable[[], None]) -> None:
        self.evict = evict
        self.size = 0
        self.waiting_since: float | None = None
        """Since when it has been the client's turn; None while it is the server's."""
        self._allowance = allowance

    def __enter__(self) -> Claim:
        return self

    def __exit__(self, *_: object) -> None:
        self.release()

    def release(self) -> None:
        self._allowance.claims.discard(self)
        self.size = 0

    def grow_to(self, size: int) -> bool:
        """Return whether there is room. There always is for a small message."""
        if size <= MIB:
            return True
        if not self._allowance.make_room(self, size):
            return False
        self._allowance.claims.add(self)
        self.size = size
        return True


class Allowance:
    """The memory for large messages on their way in or out. Used on the event loop only."""

    def __init__(self, most_bytes: int, patience: float) -> None:
        self.claims: set[Claim] = set()
        self.most_bytes, self.patience = most_bytes, patience

    def make_room(self, claim: Claim, size: int) -> bool:
        """Evict the clients that dawdle over large messages, as far as that is needed."""
        others = self.claims - {claim}
        taken = sum(other.size for other in others)
        # A reply larger than the whole allowance can still be sent by itself.
        most = max(self.most_bytes - size, 0)
        for other in self.dawdling(others):
            if taken > most:
                taken -= other.size
                other.release()
                other.evict()
        return taken <= most

    def dawdling(self, claims: Collection[Claim]) -> list[Claim]:
        """Return those whose clients have kept the server waiting too long, the longest first."""
        long_ago = time.monotonic() - self.patience
        late = (c for c in claims if c.waiting_since is not None and c.waiting_since <= long_ago)
        return sorted(late, key=lambda each: each.waiting_since or 0)


class _FromHost(Protocol):
    @property
    def host(self) -> str | None: ...


_Connection = TypeVar("_Connection", bound=_FromHost)


def first_to_go(oldest_first: Collection[_Connection]) -> _Connection:
    """Return the oldest of the busiest host. Refusing newcomers would let one lock all out."""
    busiest = Counter(each.host for each in oldest_first).most_common(1)[0][0]
    return next(each for each in oldest_first if each.host == busiest)
