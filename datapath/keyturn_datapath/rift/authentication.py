"""The checks on an arriving packet, cheapest first. Thrift sees only authenticated bytes."""

from collections.abc import Callable
from hmac import compare_digest
from typing import NamedTuple

from keyturn_datapath.rift.codec import decode
from keyturn_datapath.rift.counters import Failure
from keyturn_datapath.rift.envelope import (
    MAGIC,
    NO_LIFETIME,
    OUTER_HEAD,
    OUTER_TAIL,
    EnvelopeError,
    split_origin,
)
from keyturn_datapath.rift.nonces import Nonces
from keyturn_datapath.rift.packets import MAJOR_VERSION, Packet
from keyturn_datapath.rift.selection import KeysInForce, Signer

_unpack_head: Callable[[bytes], tuple[int, ...]] = OUTER_HEAD.unpack_from
_unpack_tail = OUTER_TAIL.unpack_from
_HEAD, _TAIL = OUTER_HEAD.size, OUTER_TAIL.size


class Rejected(NamedTuple):
    failure: Failure
    #: The id in the envelope that failed, if that could be read.
    key_id: int | None


class Accepted(NamedTuple):
    packet: Packet
    packet_nr: int
    nonce_local: int
    outer: Signer
    #: False for an empty fingerprint.
    outer_signed: bool
    #: None on everything but a TIE.
    origin: Signer | None
    remaining_lifetime: int
    #: All that follows the outer envelope: what a forwarded TIE keeps.
    body: bytes


def _for_each_outer_id(failure: Failure) -> list[Rejected]:
    return [Rejected(failure, key_id) for key_id in range(256)]


# Anybody can send packets that fail in these ways, so the verdicts are made in advance.
_NO_ENVELOPE = Rejected(Failure.MISSING_OUTER, None)
_BAD_ID = [Rejected(Failure.ZERO_OUTER_ID, 0), *_for_each_outer_id(Failure.OUTER_ID)[1:]]
_BAD_NONCE = _for_each_outer_id(Failure.NONCE)
_BAD_FINGERPRINT = _for_each_outer_id(Failure.OUTER_FINGERPRINT)


def verify(
    datagram: bytes,
    outer_keys: KeysInForce,
    origin_keys: KeysInForce,
    nonces: Nonces | None = None,
    decoder: Callable[[bytes], Packet] = decode,
) -> Accepted | Rejected:
    """Check a datagram. Raises DecodeError if it is authentic but not a packet.

    Without `nonces`, as when reading a capture, the reflected nonce is not checked.
    """
    size = len(datagram)
    if size < _HEAD:
        return _NO_ENVELOPE
    magic, number, major, key_id, words = _unpack_head(datagram)
    tail = _HEAD + 4 * words
    if magic != MAGIC or major != MAJOR_VERSION or size < tail + _TAIL:
        return _NO_ENVELOPE
    outer = outer_keys.accepted(key_id)
    if outer is None:
        return _BAD_ID[key_id]
    nonce, reflected, lifetime = _unpack_tail(datagram, tail)
    if nonces is not None and not nonces.accepts(reflected):
        return _BAD_NONCE[key_id]
    if not compare_digest(outer.fingerprint(datagram[tail:]), datagram[_HEAD:tail]):
        return _BAD_FINGERPRINT[key_id]

    body = payload = datagram[tail + _TAIL :]
    origin = None
    if lifetime != NO_LIFETIME:
        checked = verify_origin(body, origin_keys)
        if isinstance(checked, Rejected):
            return checked
        origin, payload = checked
    packet = decoder(payload)
    if packet.content.tie is None:
        if origin is not None:
            return Rejected(Failure.UNEXPECTED_ORIGIN, origin.id)
    elif origin is None:
        return Rejected(Failure.MISSING_ORIGIN, None)
    return Accepted(packet, number, nonce, outer, words > 0, origin, lifetime, body)


def verify_origin(body: bytes, keys: KeysInForce) -> tuple[Signer, bytes] | Rejected:
    """Check a TIE's origin header. Returns the key that signed it, and the Thrift bytes."""
    try:
        key_id, fingerprint, payload = split_origin(body)
    except EnvelopeError:
        return Rejected(Failure.MISSING_ORIGIN, None)
    if bool(key_id) != bool(fingerprint):
        return Rejected(Failure.INCONSISTENT_ORIGIN, key_id)
    signer = keys.accepted(key_id)
    if signer is None:
        return Rejected(Failure.ORIGIN_ID if key_id else Failure.ZERO_ORIGIN_ID, key_id)
    if not compare_digest(signer.fingerprint(payload), fingerprint):
        return Rejected(Failure.ORIGIN_FINGERPRINT, key_id)
    return signer, payload
