"""RIFT packets written straight from RFC 9692, with none of the router's code."""

import hashlib
import hmac
import struct
from typing import NamedTuple

ALL_ONES = 0xFFFFFFFF
SOUTH, NORTH = 1, 2


class WireKey(NamedTuple):
    id: int
    secret: str = ""
    algorithm: str = "hmac-sha-256"

    def sign(self, data):
        if not self.secret:
            return b""
        name = self.algorithm.removeprefix("hmac-").replace("-", "")
        if self.algorithm.startswith("hmac-"):
            return hmac.digest(self.secret.encode(), data, name)
        return hashlib.new(name, self.secret.encode() + data).digest()

    def as_json(self, **more):
        """The key as an entry of ietf-key-chain's list."""
        secret = {"keystring": self.secret}
        return {
            "key-id": str(self.id),
            "crypto-algorithm": self.algorithm,
            "key-string": secret,
        } | more


UNSIGNED = WireKey(0)


# A Thrift value is its type's code and its bytes.
def integer(bits, value):
    return {8: 3, 16: 6, 32: 8, 64: 10}[bits], value.to_bytes(bits // 8)


def string(text):
    return 11, struct.pack("!I", len(text.encode())) + text.encode()


def record(fields):
    present = ((number, value) for number, value in fields.items() if value)
    return 12, b"".join(struct.pack("!BH", kind, n) + data for n, (kind, data) in present) + b"\0"


def _packet(sender, level, member, content):
    header = {1: integer(8, 8), 2: integer(16, 0), 3: integer(64, sender), 4: integer(8, level)}
    return record({1: record(header), 2: record({member: record(content)})})[1]


def lie(sender, level=0, flood_port=915, neighbor=None, name="stranger", holdtime=3, more=None):
    """`neighbor` is the system id and link id to reflect."""
    fields = {
        1: string(name),
        2: integer(32, 1),
        3: integer(16, flood_port),
        4: integer(32, 1400),
        6: neighbor and record({1: integer(64, neighbor[0]), 2: integer(32, neighbor[1])}),
        10: record({1: integer(16, 0)}),
        12: integer(16, holdtime),
    }
    return _packet(sender, level, 1, fields | (more or {}))


def _tie_id(direction, originator, tietype, number):
    sizes = (32, 64, 32, 32)
    values = zip(sizes, (direction, originator, tietype, number), strict=True)
    return record({n: integer(*value) for n, value in enumerate(values, 1)})


def prefix_tie(originator, sequence=1, number=1, hosts=(1,)):
    """A leaf's North Prefix TIE with the addresses `hosts` of 10.0.0.0/8."""
    entries = b"".join(
        record({1: record({1: integer(32, 10 << 24 | host), 2: integer(8, 32)})})[1]
        + record({2: integer(32, 1)})[1]
        for host in hosts
    )
    prefixes = 13, struct.pack("!BBI", 12, 12, len(hosts)) + entries
    header = record({2: _tie_id(NORTH, originator, 3, number), 3: integer(64, sequence)})
    return _packet(originator, 0, 4, {1: header, 2: record({2: record({1: prefixes})})})


def empty_tide(sender, level=0):
    """A TIDE of a node that holds nothing at all."""
    first, last = _tie_id(SOUTH, 0, 2, 0), _tie_id(NORTH, 2**64 - 1, 10, ALL_ONES)
    return _packet(sender, level, 2, {1: first, 2: last, 3: (15, struct.pack("!BI", 12, 0))})


def with_origin(payload, key):
    fingerprint = key.sign(payload)
    return key.id.to_bytes(3) + bytes([len(fingerprint) // 4]) + fingerprint + payload


def wrap(body, key, number=0, local=1, remote=0, lifetime=ALL_ONES):
    covered = struct.pack("!HHI", local, remote, lifetime) + body
    fingerprint = key.sign(covered)
    head = struct.pack("!HHBBBB", 0xA1F7, number, 0, 8, key.id, len(fingerprint) // 4)
    return head + fingerprint + covered


class Unwrapped(NamedTuple):
    number: int
    key_id: int
    fingerprint: bytes
    covered: bytes
    local: int
    remote: int
    lifetime: int
    body: bytes


def unwrap(datagram):
    magic, number, _, major, key_id, words = struct.unpack_from("!HHBBBB", datagram)
    assert (magic, major) == (0xA1F7, 8)
    fingerprint, covered = datagram[8 : 8 + 4 * words], datagram[8 + 4 * words :]
    nonces_and_lifetime = struct.unpack_from("!HHI", covered)
    return Unwrapped(number, key_id, fingerprint, covered, *nonces_and_lifetime, covered[8:])
