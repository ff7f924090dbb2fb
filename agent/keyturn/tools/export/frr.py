"""A chain as a `key chain` block of FRRouting."""

import time
from collections.abc import Iterator
from functools import partial

from keyturn.platforms.daemons import (
    FRR_ALGORITHMS,
    FRR_ALGORITHMS_WITH_OPENSSL,
    HIGHEST_IN_A_PACKET,
)
from keyturn.platforms.frr import key_block, lifetime_text, parse_config, unfit_word
from keyturn.tools.export.clock import has_summer_time
from keyturn.tools.export.draft import Draft, as_text
from keyturn_datapath.keychain import NEVER, Key, KeyChain, Lifetime, format_time

_HIGHEST_ID = 2**31 - 1
_YEARS = range(1993, 2036)


def for_frr(chain: KeyChain, now: float, openssl: bool = False, earlier: str = "") -> Draft:
    """`openssl` says that the router was built with that library, as Debian's is not.

    The keys of an `earlier` export that the chain no longer has are deleted.
    """
    draft = Draft("FRR", chain, "!", now)
    if fault := unfit_word(chain.name.encode()):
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
        local = partial(_local, draft, key)
        times = (lifetime_text(each, local) for each in (send, chain.accept_lifetime(key)))
        material = [] if key.revoked else list(_material(draft, key, openssl))
        draft.lines += key_block(key.id, next(times), next(times), material)
    held = parse_config(earlier).chains
    if earlier and chain.name not in held:
        draft.refuse("the earlier export is not one of this chain")
    draft.lines += (
        f" no key {i}" for i in sorted(held.get(chain.name, {}).keys() - chain.keys.keys())
    )
    draft.lines.append("exit")
    if max(chain.keys, default=0) > HIGHEST_IN_A_PACKET:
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
    if fault := secret and unfit_word(secret):
        draft.refuse(f"key {key.id}: its secret {fault}")
    yield f"key-string {as_text(secret)}"
    if key.algorithm in FRR_ALGORITHMS_WITH_OPENSSL and not openssl:
        draft.refuse(
            f"key {key.id}: its algorithm {key.algorithm.value} needs an FRR that was built with "
            "OpenSSL, as Debian's was not. If yours was, give --openssl"
        )
    names = {
        algorithm: algorithm.value for algorithm in (*FRR_ALGORITHMS, *FRR_ALGORITHMS_WITH_OPENSSL)
    }
    yield f"cryptographic-algorithm {draft.algorithm(key, names)}"


def _local(draft: Draft, key: Key, instant: float) -> time.struct_time:
    fields = draft.local(key, instant)
    if fields.tm_year not in _YEARS:
        draft.refuse(
            f"key {key.id}: the year {fields.tm_year} is not from {_YEARS[0]} to {_YEARS[-1]}"
        )
    elif instant % 1:
        draft.refuse(f"key {key.id}: {format_time(instant)} has a fraction of a second")
    return fields
