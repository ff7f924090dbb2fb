"""The security envelope (RFC 9692, 6.9.3). Each fingerprint covers every byte after it."""

import struct
from typing import NamedTuple

from keyturn_datapath.keychain import Fingerprinter
from keyturn_datapath.rift.packets import MAJOR_VERSION

MAGIC = 0xA1F7
#: The lifetime of everything but a TIE, and the sign that no origin header follows.
NO_LIFETIME = 0xFFFFFFFF

#: Magic, packet number, major version, outer key id, fingerprint length in words.
OUTER_HEAD = struct.Struct("!HHxBBB")
#: Local nonce, reflected nonce, remaining lifetime.
OUTER_TAIL = struct.Struct("!HHI")


class EnvelopeError(ValueError):
    """A header is missing or cut short."""


class Envelope(NamedTuple):
    packet_nr: int
    outer_key_id: int
    outer_fingerprint: bytes
    nonce_local: int
    nonce_remote: int
    #: None, like the origin key id, on everything but a TIE.
    remaining_lifetime: int | None
    origin_key_id: int | None
    origin_fingerprint: bytes
    payload: bytes


def seal(
    body: bytes,
    key_id: int,
    fingerprint: Fingerprinter,
    packet_nr: int,
    nonce_local: int,
    nonce_remote: int,
    lifetime: int = NO_LIFETIME,
) -> bytes:
    """Put the outer envelope round Thrift bytes, or round a TIE with its origin header."""
    covered = OUTER_TAIL.pack(nonce_local, nonce_remote, lifetime) + body
    digest = fingerprint(covered)
    head = OUTER_HEAD.pack(MAGIC, packet_nr, MAJOR_VERSION, key_id, len(digest) >> 2)
    return head + digest + covered


def seal_origin(payload: bytes, key_id: int, fingerprint: Fingerprinter) -> bytes:
    """Put the origin header before a TIE. Every hop forwards the result unchanged."""
    digest = fingerprint(payload)
    return (key_id << 8 | len(digest) >> 2).to_bytes(4) + digest + payload


def split_origin(body: bytes) -> tuple[int, bytes, bytes]:
    """Undo `seal_origin`: return the key id, the fingerprint and the Thrift bytes."""
    if len(body) < 4 or len(body) < (end := 4 + 4 * body[3]):
        raise EnvelopeError("the TIE origin security envelope is cut short")
    return int.from_bytes(body[:3]), body[4:end], body[end:]


def parse(datagram: bytes) -> Envelope:
    """Take a datagram apart without checking a fingerprint, for tools and logs."""
    outer = parse_outer(datagram)
    if outer.remaining_lifetime is None:
        return outer
    key_id, fingerprint, payload = split_origin(outer.payload)
    return outer._replace(origin_key_id=key_id, origin_fingerprint=fingerprint, payload=payload)


def parse_outer(datagram: bytes) -> Envelope:
    """Like `parse`, but any origin header is left in the payload."""
    if len(datagram) < OUTER_HEAD.size:
        raise EnvelopeError("the outer security envelope is cut short")
    magic, number, major, key_id, words = OUTER_HEAD.unpack_from(datagram)
    if magic != MAGIC or major != MAJOR_VERSION:
        raise EnvelopeError(f"this is not a packet of RIFT version {MAJOR_VERSION}")
    tail = OUTER_HEAD.size + 4 * words
    if len(datagram) < tail + OUTER_TAIL.size:
        raise EnvelopeError("the outer security envelope is cut short")
    local, remote, lifetime = OUTER_TAIL.unpack_from(datagram, tail)
    outer = (number, key_id, datagram[OUTER_HEAD.size : tail], local, remote)
    body = datagram[tail + OUTER_TAIL.size :]
    return Envelope(*outer, None if lifetime == NO_LIFETIME else lifetime, None, b"", body)
