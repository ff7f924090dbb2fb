"""Sentences that tell an operator what is wrong with a key."""

from math import isinf

from keyturn_datapath.keychain import format_time
from keyturn_datapath.rift.authentication import Rejected
from keyturn_datapath.rift.counters import Failure
from keyturn_datapath.rift.selection import KeysInForce

#: Failures of the outer envelope: the ones that keep a link down.
OUTER_FAILURES = frozenset(
    {
        Failure.MISSING_OUTER,
        Failure.ZERO_OUTER_ID,
        Failure.OUTER_ID,
        Failure.OUTER_FINGERPRINT,
        Failure.NONCE,
    }
)

_CAUSES = {
    Failure.MISSING_OUTER: "the packet has no whole security envelope of RIFT version 8",
    Failure.ZERO_OUTER_ID: "the packet is unauthenticated, and key id 0 is not accepted",
    Failure.NONCE: "the reflected nonce is out of sync: a replay, or one end has just restarted",
    Failure.MISSING_ORIGIN: "the TIE has no whole origin security envelope",
    Failure.ZERO_ORIGIN_ID: "the TIE is unauthenticated, and origin key id 0 is not accepted",
    Failure.UNEXPECTED_ORIGIN: "a packet that is not a TIE has an origin security envelope",
    Failure.INCONSISTENT_ORIGIN: "the TIE has an origin key id or a fingerprint, but not both",
}


def why_rejected(rejected: Rejected, keys: KeysInForce, wall: float) -> str:
    """The cause of a failure. `keys` are those of the envelope that failed."""
    failure, key_id = rejected
    if failure in _CAUSES or key_id is None:
        return _CAUSES[failure]
    what = "outer" if failure in OUTER_FAILURES else "origin"
    if failure in (Failure.OUTER_FINGERPRINT, Failure.ORIGIN_FINGERPRINT):
        if key_id == 0:
            return "the packet has key id 0 and yet a fingerprint"
        return (
            f"{what} key id {key_id} is known but the fingerprint differs: "
            "the secrets or algorithms are not the same, or the packet was altered"
        )
    return _why_not_accepted(what, key_id, keys, wall)


def _why_not_accepted(what: str, key_id: int, keys: KeysInForce, wall: float) -> str:
    if keys.chain is None:
        return f"unknown {what} key id {key_id}: no key chain is bound"
    key = keys.key(key_id)
    if key is None:
        return f"unknown {what} key id {key_id}: it is not in key chain {keys.chain.name!r}"
    subject = f"{what} key {key_id}"
    if key.revoked:
        return f"{subject} is revoked"
    if not keys.selection.by_lifetime:
        return f"{subject} is neither the active-key nor an accept-key"
    lifetime = keys.chain.accept_lifetime(key)
    if lifetime.never:
        return f"{subject} is send-only: its accept lifetime is never"
    if wall < lifetime.start:
        return f"{subject} is not valid until {format_time(lifetime.start)}"
    if wall >= lifetime.end:
        return f"{subject} expired at {format_time(lifetime.end)}"
    return f"{subject} was not accepted when the packet came"


def why_silent(keys: KeysInForce, wall: float) -> str:
    """Why a selection has no key to send with."""
    active, name = keys.selection.active_key, keys.selection.key_chain
    if isinstance(active, int):
        return f"the active key {active} of key chain {name!r} is revoked"
    text = f"key chain {name!r} has no key that is valid for sending"
    candidates = keys.chain.keys.values() if keys.chain and not isinf(keys.until) else ()
    coming = [(k.send.start, k.id) for k in candidates if k.sendable and k.send.start > wall]
    if coming:
        start, key_id = min(coming)
        text += f": key {key_id} is not valid until {format_time(start)}"
    return text
