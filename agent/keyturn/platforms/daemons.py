"""What FRRouting and BIRD can take, by protocol and version."""

from enum import StrEnum
from functools import cache

from keyturn.platforms.secrets import KEYED_HASH_OCTETS
from keyturn_datapath.keychain import Algorithm, Limits, SecretLengths
from keyturn_datapath.keychain.limits import VISIBLE_ASCII

FRR, BIRD = "frr", "bird"
Version = tuple[int, ...]


class Protocol(StrEnum):
    OSPFV2 = "ospfv2"
    OSPFV3 = "ospfv3"
    RIP = "rip"
    BABEL = "babel"
    BFD = "bfd"
    BGP = "bgp"


PROTOCOLS = {FRR: frozenset(Protocol) - {Protocol.BABEL, Protocol.BFD}, BIRD: frozenset(Protocol)}
HOLD_TIMES = dict.fromkeys(Protocol, 40) | {Protocol.RIP: 180, Protocol.BABEL: 14, Protocol.BFD: 5}
"""The usual ones, for where a daemon does not tell."""
RESERVED_ID = 255
"""Under `last-key-expiry drop`, that of the key which nobody shares."""
HIGHEST_IN_A_PACKET = 255
LONGEST_SECRET = 1024
FRR_ALGORITHMS = (Algorithm.MD5, Algorithm.HMAC_SHA_256)
FRR_ALGORITHMS_WITH_OPENSSL = (Algorithm.HMAC_SHA_1, Algorithm.HMAC_SHA_384, Algorithm.HMAC_SHA_512)
BIRD_ALGORITHMS = {
    Algorithm.MD5: "keyed md5",
    Algorithm.SHA_1: "keyed sha1",
    Algorithm.HMAC_SHA_1: "hmac sha1",
    Algorithm.HMAC_SHA_256: "hmac sha256",
    Algorithm.HMAC_SHA_384: "hmac sha384",
    Algorithm.HMAC_SHA_512: "hmac sha512",
}
#: BIRD 3.1 crashes on a longer one.
_LONGEST_BGP_PASSWORD = 80
_FRR_WITH_OSPF_CHAINS = (9, 1)


def has_single_key(daemon: str, protocol: Protocol, version: Version | None) -> bool:
    """Whether it takes one key at a time, so that a change of key resets its sessions."""
    is_old_frr = daemon == FRR and version is not None and version < _FRR_WITH_OSPF_CHAINS
    return protocol is Protocol.BGP or (is_old_frr and protocol is Protocol.OSPFV2)


@cache
def limits_of(
    daemon: str, protocol: Protocol, version: Version | None, any_length: bool, drops: bool
) -> Limits:
    """Of a version that is not known, the best is assumed."""
    is_single = has_single_key(daemon, protocol, version)
    if protocol is Protocol.BGP:
        alphabet = VISIBLE_ASCII if daemon == FRR else f" {VISIBLE_ASCII}".replace('"', "")
        length = (SecretLengths(1, _LONGEST_BGP_PASSWORD),)
        return Limits(0, 2**31 - 1, frozenset(), frozenset({Algorithm.MD5}), length, alphabet, True)
    algorithms = {*(FRR_ALGORITHMS if daemon == FRR else BIRD_ALGORITHMS)}
    if is_single or (daemon, protocol) == (FRR, Protocol.RIP):
        algorithms = {Algorithm.MD5}
    elif protocol is Protocol.BFD:
        algorithms &= KEYED_HASH_OCTETS.keys()
    elif daemon == BIRD and protocol in (Protocol.OSPFV3, Protocol.BABEL):
        algorithms -= KEYED_HASH_OCTETS.keys()
    lengths = [SecretLengths(1, LONGEST_SECRET)]
    lengths += (
        SecretLengths(1, n, each) for each, n in KEYED_HASH_OCTETS.items() if each in algorithms
    )
    if protocol is Protocol.OSPFV3 and not any_length:
        # Both add two octets. FRR then hashes a key of over 32, and BIRD only one of over 64.
        sha = Algorithm.HMAC_SHA_256
        lengths += SecretLengths(1, 30, sha), SecretLengths(63, LONGEST_SECRET, sha)
    return Limits(
        1 if is_single else 0,
        0xFFFF if (daemon, protocol) == (FRR, Protocol.OSPFV3) else HIGHEST_IN_A_PACKET,
        frozenset({RESERVED_ID} if drops else ()),
        frozenset(algorithms),
        tuple(lengths),
        VISIBLE_ASCII if daemon == FRR else None,
        is_single,
    )
