"""A chain as a `key chain` block of FRRouting."""

from collections.abc import Iterator
from math import isinf

from keyturn.tools.export.clock import has_summer_time
from keyturn.tools.export.draft import Draft, as_text
from keyturn_datapath.keychain import NEVER, Algorithm, Key, KeyChain, Lifetime, format_time

_BUILT_IN = (Algorithm.MD5, Algorithm.HMAC_SHA_256)
_FROM_OPENSSL = (Algorithm.HMAC_SHA_1, Algorithm.HMAC_SHA_384, Algorithm.HMAC_SHA_512)
_HIGHEST_ID = 2**31 - 1
_HIGHEST_ID_IN_A_PACKET = 255
_LONGEST_WORD = 1024
_YEARS = range(1993, 2036)
_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
#: FRR has no word for never, nor an end without a start, so both are put at its earliest time.
_EARLIEST = "00:00:00 Jan 01 1993"
_NEVER = f"{_EARLIEST} 00:00:01 Jan 01 1993"


def for_frr(chain: KeyChain, now: float, openssl: bool = False) -> Draft:
    """`openssl` says that the router was built with that library, as Debian's is not."""
    draft = Draft("FRR", chain, "!", now)
    if fault := _unfit_word(chain.name.encode()):
        draft.refuse(f"its name {fault}")
    draft.lines.append(f"key chain {chain.name}")
    sent = _times_sent(draft)
    for _, key in sorted(chain.keys.items()):
        draft.check_id(key, _HIGHEST_ID)
        send = sent.get(key.id, NEVER)
        if key.sendable and send != key.send:
            draft.warnings.append(
                f"The send-lifetime of key {key.id} is cut to the time in which the chain sends "
                "it, as FRR chooses among valid keys by their ids."
            )
        # Lifetimes are always written, even a revoked key's, so that they replace earlier ones.
        settings = [
            *(() if key.revoked else _material(draft, key, openssl)),
            f"accept-lifetime {_lifetime(draft, key, chain.accept_lifetime(key))}",
            f"send-lifetime {_lifetime(draft, key, send)}",
        ]
        draft.lines += [f" key {key.id}", *(f"  {line}" for line in settings), " exit"]
    draft.lines.append("exit")
    if max(chain.keys, default=0) > _HIGHEST_ID_IN_A_PACKET:
        draft.warnings.append("Packets of RIP and OSPFv2 have no room for a key id above 255.")
    if has_summer_time():
        draft.warnings.append(
            "This zone has summer time. FRR up to 10.0 reads these times right but saves them "
            "shifted, and later versions misread them in summer. Better run it in UTC."
        )
    return draft


def _times_sent(draft: Draft) -> dict[int, Lifetime]:
    """Return send lifetimes under which FRR, which sends the lowest valid id, follows the chain."""
    periods = [(p.key.id, p) for p in draft.schedule if p.key and not p.gap]
    sent: dict[int, Lifetime] = {}
    for key_id, period in periods:
        sent[key_id] = Lifetime(sent.get(key_id, period).start, period.end)
    # A key that is sent again after another stays valid meanwhile, and must not outrank that one.
    interrupted: list[int] = []
    for key_id, period in periods:
        if interrupted[-1:] == [key_id]:
            interrupted.pop()
        if interrupted and interrupted[-1] < key_id:
            draft.refuse(
                f"key {interrupted[-1]}: it is sent before and after key {key_id}, and a key has "
                "one send-lifetime. End it when the other begins"
            )
        if period.end < sent[key_id].end:
            interrupted.append(key_id)
    return sent


def _material(draft: Draft, key: Key, openssl: bool) -> Iterator[str]:
    secret = draft.secret(key)
    if fault := secret and _unfit_word(secret):
        draft.refuse(f"key {key.id}: its secret {fault}")
    yield f"key-string {as_text(secret)}"
    if key.algorithm in _FROM_OPENSSL and not openssl:
        draft.refuse(
            f"key {key.id}: its algorithm {key.algorithm.value} needs an FRR that was built with "
            "OpenSSL, as Debian's was not. If yours was, give --openssl"
        )
    names = {algorithm: algorithm.value for algorithm in (*_BUILT_IN, *_FROM_OPENSSL)}
    yield f"cryptographic-algorithm {draft.algorithm(key, names)}"


def _unfit_word(word: bytes) -> str | None:
    """Say why FRR, which has no quoting, would not read something as it is."""
    if not word:
        return "is empty"
    if b" " in word:
        return "has a space"
    if b"\n" in word:
        return "has a newline"
    if as_text(word) is None:
        return "is not printable text"
    return f"is longer than {_LONGEST_WORD} octets" if len(word) > _LONGEST_WORD else None


def _lifetime(draft: Draft, key: Key, lifetime: Lifetime) -> str:
    if lifetime.never:
        return _NEVER
    start = _EARLIEST if isinf(lifetime.start) else _time(draft, key, lifetime.start)
    end = "infinite" if isinf(lifetime.end) else _time(draft, key, lifetime.end)
    return _NEVER if end == _EARLIEST else f"{start} {end}"


def _time(draft: Draft, key: Key, instant: float) -> str:
    year, month, day, hour, minute, second, *_ = draft.local(key, instant)
    if year not in _YEARS:
        draft.refuse(f"key {key.id}: the year {year} is not from {_YEARS[0]} to {_YEARS[-1]}")
    elif instant % 1:
        draft.refuse(f"key {key.id}: {format_time(instant)} has a fraction of a second")
    return f"{hour:02}:{minute:02}:{second:02} {_MONTHS[month - 1]} {day:02} {year}"
