"""Which key signed a routing protocol's packet. Nothing here does I/O.

The formats are those of RFC 2328 and 5709, RFC 7166, RFC 2082 and 4822, RFC 5880, and RFC 8967.
"""

import hashlib
import hmac
import socket
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from keyturn.platforms.daemons import Protocol
from keyturn_datapath.keychain import Algorithm, Key

OSPF, UDP = 89, 17
PORTS = {520: Protocol.RIP, 3784: Protocol.BFD, 6696: Protocol.BABEL}
_APAD = bytes.fromhex("878fe1f3") * 16
_HASHES = {
    Algorithm.MD5: "md5",
    Algorithm.SHA_1: "sha1",
    Algorithm.HMAC_SHA_1: "sha1",
    Algorithm.HMAC_SHA_256: "sha256",
    Algorithm.HMAC_SHA_384: "sha384",
    Algorithm.HMAC_SHA_512: "sha512",
}
_Digests = Callable[[bytes, Algorithm], Iterator[bytes]]
"""From a secret and its algorithm to each digest that a sender may have made."""


@dataclass(frozen=True, slots=True)
class Packet:
    protocol: Protocol
    address: str
    #: What its sender is called: a router id, or else the address.
    sender: str
    #: None if it is unsigned, or if the protocol names no key.
    key_id: int | None = None
    sequence: int = 0
    digests: tuple[bytes, ...] = ()
    expected: _Digests = lambda secret, algorithm: iter(())

    def is_signed_by(self, key: Key) -> bool:
        if not (key.secret and isinstance(key.algorithm, Algorithm) and key.algorithm in _HASHES):
            return False
        made = self.expected(key.secret.reveal(), key.algorithm)
        return any(hmac.compare_digest(ours, theirs) for ours in made for theirs in self.digests)


def parse(data: bytes) -> Packet | None:
    """Take an IP packet. Return None for one that says nothing about keys, or is malformed."""
    try:
        if data[0] >> 4 == 4:
            kind, source, target = data[9], data[12:16], data[16:20]
            body = data[(data[0] & 15) * 4 : int.from_bytes(data[2:4])]
        else:
            kind, source, target = data[6], data[8:24], data[24:40]
            body = data[40 : 40 + int.from_bytes(data[4:6])]
        address = socket.inet_ntop(socket.AF_INET if len(source) == 4 else socket.AF_INET6, source)
        if kind == OSPF:
            return _ospfv2(address, body) if body[0] == 2 else _ospfv3(address, source, body)
        protocol = PORTS.get(int.from_bytes(body[2:4])) if kind == UDP else None
        if protocol is Protocol.BABEL:
            return _babel(address, source + body[:2] + target + body[2:4], body[8:])
        if protocol is Protocol.RIP:
            return _rip(address, body[8:]) if len(source) == 4 else None
        return _bfd(address, body[8:]) if protocol else None
    except (IndexError, ValueError, struct.error):
        return None


def _appended(signed: bytes) -> _Digests:
    def digests(secret: bytes, algorithm: Algorithm) -> Iterator[bytes]:
        name = _HASHES[algorithm]
        size = hashlib.new(name).digest_size
        if algorithm in (Algorithm.MD5, Algorithm.SHA_1):
            yield hashlib.new(name, signed + secret[:size].ljust(size, b"\0")).digest()
        else:
            yield from _macs(secret, signed + _APAD[:size], name)

    return digests


def _macs(secret: bytes, signed: bytes, name: str) -> Iterator[bytes]:
    """Some hash a secret that is longer than the digest, as the RFCs ask, and some do not."""
    yield hmac.digest(secret, signed, name)
    if len(secret) > (condensed := hashlib.new(name, secret)).digest_size:
        yield hmac.digest(condensed.digest(), signed, name)


def _ospfv2(address: str, body: bytes) -> Packet:
    length, router, kind, key_id, size, sequence = struct.unpack_from("!2xH4s7xB2xBBI", body)
    sender, digest = socket.inet_ntoa(router), body[length : length + size]
    if kind != 2 or not digest:
        return Packet(Protocol.OSPFV2, address, sender)
    return Packet(
        Protocol.OSPFV2, address, sender, key_id, sequence, (digest,), _appended(body[:length])
    )


def _ospfv3(address: str, source: bytes, body: bytes) -> Packet:
    at, router = struct.unpack_from("!2xH4s", body)
    if body[1] == 1 and body[22] & 0x02:  # A hello with a block of link-local signaling.
        at += 4 * int.from_bytes(body[at + 2 : at + 4])
    if len(body) <= at + 16:
        return Packet(Protocol.OSPFV3, address, socket.inet_ntoa(router))
    key_id, sequence = struct.unpack_from("!6xHQ", body, at)

    def digests(secret: bytes, algorithm: Algorithm) -> Iterator[bytes]:
        name = _HASHES[algorithm]
        signed = body[: at + 16] + (source + _APAD)[: hashlib.new(name).digest_size]
        for protocol_id in (b"\0\1", b"\1\0"):  # FRR before 9.1 has its octets the wrong way round.
            yield from _macs(secret + protocol_id, signed, name)

    sender = socket.inet_ntoa(router)
    return Packet(Protocol.OSPFV3, address, sender, key_id, sequence, (body[at + 16 :],), digests)


def _rip(address: str, body: bytes) -> Packet | None:
    if body[4:8] != b"\xff\xff\0\3":
        is_request = body[0] == 1  # Which FRR never signs.
        return None if is_request else Packet(Protocol.RIP, address, address)
    length, key_id, sequence = struct.unpack_from("!8xHBxI", body)
    signed, digest = body[: length + 4], body[length + 4 :]
    return Packet(Protocol.RIP, address, address, key_id, sequence, (digest,), _appended(signed))


def _bfd(address: str, body: bytes) -> Packet:
    if not body[1] & 0x04 or body[24] not in (2, 3, 4, 5):
        return Packet(Protocol.BFD, address, address)
    key_id, sequence = struct.unpack_from("!26xBxI", body)
    algorithm, digests = Algorithm.MD5 if body[24] < 4 else Algorithm.SHA_1, _appended(body[:32])
    # The interface chooses the algorithm, and not the key.
    return Packet(
        Protocol.BFD,
        address,
        address,
        key_id,
        sequence,
        (body[32:],),
        lambda secret, _: digests(secret, algorithm),
    )


def _babel(address: str, pseudo_header: bytes, body: bytes) -> Packet:
    end = 4 + int.from_bytes(body[2:4])
    macs = tuple(value for kind, value in _tlvs(body[end:]) if kind == 16)
    counter = next((value[:4] for kind, value in _tlvs(body[4:end]) if kind == 17), b"")

    def digests(secret: bytes, algorithm: Algorithm) -> Iterator[bytes]:
        yield hmac.digest(secret, pseudo_header + body[:end], _HASHES[algorithm])

    return Packet(
        Protocol.BABEL, address, address, None, int.from_bytes(counter), macs[:8], digests
    )


def _tlvs(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + 1 < len(data):
        size = 1 if data[at] == 0 else 2 + data[at + 1]
        yield data[at], data[at + 2 : at + size]
        at += size
