"""A chain as a daemon is to hold it: one key valid for sending at every time, and never none.

Both daemons send unsigned packets when no key is valid, and each has its own rule for choosing
among several. This leaves them nothing to choose, whether the agent lives or the clock is right.
"""

from dataclasses import dataclass, replace
from math import floor, inf

from keyturn.platforms.daemons import RESERVED_ID
from keyturn_datapath.keychain import (
    ALWAYS,
    NEVER,
    Algorithm,
    Key,
    KeyChain,
    LastKeyExpiry,
    Lifetime,
    Secret,
    Use,
    send_schedule,
)

#: FRR knows only the years 1993 to 2035. These lie inside them in any zone.
_FIRST_TIME, _LAST_TIME = 726_192_000, 2_082_585_600


@dataclass(frozen=True, slots=True)
class Timetable:
    keys: tuple[Key, ...]
    """By id, with whole seconds for times and the tolerance taken in."""
    send: Key
    """The one that is sent now."""
    since: float
    until: float
    """It is to be made anew when the clock leaves this span."""

    def frozen(self) -> "Timetable":
        """What to leave behind when nobody is to look after it any more."""
        send = replace(self.send, send=ALWAYS, accept=ALWAYS)
        keys = (send if key.id == send.id else replace(key, send=NEVER) for key in self.keys)
        return Timetable(tuple(keys), send, -inf, inf)


def timetable(
    chain: KeyChain, use: Use, now: float, last_sent: int | None, unshared: Secret
) -> Timetable:
    """`unshared` is the secret for a time in which nothing is to be understood."""
    usable = {i: key for i, key in chain.keys.items() if not key.revoked}
    stand_in = _stand_in(chain, use, unshared)
    active, periods = use.selection.active_key, send_schedule(chain, last_sent)
    turns: list[tuple[Key, float, bool]] = []
    if isinstance(active, int):
        turns.append((usable.get(active, stand_in), -inf, True))
    else:
        real = next((period.key for period in periods if period.key), None)
        if chain.last_key_expiry is LastKeyExpiry.KEEP:
            stand_in = real or max(usable.values(), key=lambda key: key.id, default=stand_in)
        for period in periods:
            if period.end > now and period.start < _LAST_TIME:
                turns.append((period.key or stand_in, period.start, period.gap))
    sends: dict[int, Lifetime] = {}
    accepts = {i: _whole(chain.accept_lifetime(key)) for i, key in usable.items()}
    previous = None
    for key, start, is_kept in turns:
        if key.id in sends and key is not previous:
            break  # A key has one lifetime, so its second turn waits for a later timetable.
        start = floor(start) if previous else -inf
        if previous and key is not previous:
            sends[previous.id] = Lifetime(sends[previous.id].start, start)
        sends.setdefault(key.id, Lifetime(start))
        if is_kept and key.id in accepts:
            accepts[key.id] = Lifetime(
                -inf if accepts[key.id].never else min(start, accepts[key.id].start)
            )
        usable[key.id], previous = key, key
    keys = {
        i: replace(key, send=sends.get(i, NEVER), accept=accepts.get(i, NEVER))
        for i, key in sorted(usable.items())
    }
    current = next(period for period in periods if period.end > now)
    return Timetable(tuple(keys.values()), keys[turns[0][0].id], current.start, current.end)


def _stand_in(chain: KeyChain, use: Use, secret: Secret) -> Key:
    key_id = next((i for i in range(RESERVED_ID, 0, -1) if i not in chain.keys), RESERVED_ID)
    allowed = [each for each in Algorithm if each in use.limits.algorithms]
    usual = next((key.algorithm for key in chain.keys.values() if key.algorithm in allowed), None)
    return Key(
        key_id,
        usual or (Algorithm.HMAC_SHA_256 if Algorithm.HMAC_SHA_256 in allowed else allowed[0]),
        secret,
    )


def _whole(lifetime: Lifetime) -> Lifetime:
    if lifetime.never or lifetime.start >= _LAST_TIME or lifetime.end <= _FIRST_TIME:
        return NEVER
    start = floor(lifetime.start) if lifetime.start > _FIRST_TIME else -inf
    return Lifetime(start, -floor(-lifetime.end) if lifetime.end < _LAST_TIME else inf)
