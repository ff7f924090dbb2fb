"""What vendors' routers can take, by their published models."""

from keyturn_datapath.keychain import Algorithm
from keyturn_datapath.keychain.limits import VISIBLE_ASCII, Limits, SecretLengths

#: A secret with a dollar sign may be taken for one that is encrypted already.
_ALPHABET = VISIBLE_ASCII.replace("$", "")

JUNOS_ALGORITHMS = {
    "md5": "md5",
    "sha-1": "sha-1",
    "hmac-sha-1": "hmac-sha-1",
    **{f"hmac-sha-{bits}": f"hmac-sha2-{bits}" for bits in (224, 256, 384, 512)},
}
OPENCONFIG_ALGORITHMS = {
    "md5": "MD5",
    "sha-1": "SHA_1",
    "hmac-sha-1": "HMAC_SHA_1",
    "hmac-sha-1-12": "HMAC_SHA_1_12",
    **{f"hmac-sha-{bits}": f"HMAC_SHA_{bits}" for bits in (256, 384, 512)},
}
"""Ours, and their names there."""


def _limits(highest_id: int, names: list[str], longest: int, resets: bool = False) -> Limits:
    algorithms, lengths = frozenset(map(Algorithm, names)), (SecretLengths(1, longest),)
    return Limits(0, highest_id, frozenset(), algorithms, lengths, _ALPHABET, resets)


JUNOS = _limits(63, [*JUNOS_ALGORITHMS], 126)
#: A marker has room for an id of 24 bits.
OPENCONFIG = _limits(2**24 - 1, [*OPENCONFIG_ALGORITHMS], 1024)
CISCO = _limits(2**24 - 1, [*OPENCONFIG_ALGORITHMS][:-2], 1024)
#: It cuts a longer secret short, and may not accept two keys at once.
SR_LINUX = _limits(255, ["md5", "hmac-sha-1", "hmac-sha-256"], 20, resets=True)
