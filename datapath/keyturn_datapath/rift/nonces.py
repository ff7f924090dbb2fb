"""Weak nonces (RFC 9692, 6.9.4), which bound how long a recorded packet can be replayed."""

INCREASE_INTERVAL = 60.0
WINDOW = 5
_LAST = 0xFFFF


def successor(number: int) -> int:
    """The next nonce or packet number. Both skip 0, which means undefined."""
    return number % _LAST + 1


class Nonces:
    """One link's nonces."""

    __slots__ = ("increase_at", "last_received", "last_sent", "upcoming", "zero_allowed")

    def __init__(self, first: int, now: float) -> None:
        self.upcoming = first
        self.last_sent: int | None = None
        self.last_received: int | None = None
        self.increase_at = now + INCREASE_INTERVAL
        #: False in three-way, where the neighbor has seen our nonce and must reflect it.
        self.zero_allowed = True

    def increase(self, now: float) -> None:
        self.upcoming = successor(self.upcoming)
        self.increase_at = now + INCREASE_INTERVAL

    def for_sending(self, now: float) -> int:
        if now >= self.increase_at:
            self.increase(now)
        self.last_sent = self.upcoming
        return self.upcoming

    def accepts(self, reflected: int) -> bool:
        if not reflected:
            return self.zero_allowed
        return self.last_sent is not None and (self.last_sent - reflected) % _LAST <= WINDOW
