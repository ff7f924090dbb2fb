"""Values for the examples, where a type says too little. Each stands by the end of its path."""

import base64
import hashlib
import secrets
from datetime import datetime
from typing import Any

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.ed25519 import Ed25519PrivateKey
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from keyturn.security.defaults import ADMIN, ADMINISTRATORS

TEXTS = (
    *("example", "example-2", "example-3", "true", "", "2030-01-01T00:00:00Z"),
    *("192.0.2.1", "192.0.2.2", "2001:db8::1", "192.0.2.0/24", "198.51.100.0/24", "2001:db8::/32"),
    *("01:23:45:67:89:ab", "ex", "EX", "1", "*", "/ietf-key-chain:key-chains"),
)
"""Tried in turn on a string."""

SHOWN = {
    "key-chains": ("key-chain",),
    "key-chains/key-chain": ("key",),
    "key-chain/key": ("key-string",),
    "send-accept-lifetime": ("start-date-time",),
    "send-lifetime": ("start-date-time",),
    "accept-lifetime": ("start-date-time",),
    "outer-authentication": ("key-chain",),
    "origin-authentication": ("key-chain",),
    "daemon/use": ("key-chain",),
    "cert-to-name": ("name",),
}
"""Children that are not mandatory, but without which the example would be of no use."""


def values() -> dict[str, Any]:
    """Secrets are new each time, so that an example sent as it stands opens no door to others."""
    password, key = f"$0${secrets.token_hex(12)}", Ed25519PrivateKey.generate()
    public = key.public_key().public_bytes(Encoding.OpenSSH, PublicFormat.OpenSSH).decode().split()
    certificate = _certificate(key)
    users = {"user": [{"name": ADMIN, "password": password}]}
    groups = {"group": [{"name": ADMINISTRATORS, "user-name": [ADMIN]}]}
    everything = [{"name": "everything", "action": "permit"}]
    rules = [{"name": ADMINISTRATORS, "group": [ADMINISTRATORS], "rule": everything}]
    return {
        "crypto-algorithm": "ietf-key-chain:hmac-sha-256",
        "apply-config": {"text": "ietf-system:system: {hostname: leaf1}", "action": "diff"},
        "keystring": secrets.token_hex(12),
        "hexadecimal-string": secrets.token_bytes(24).hex(":"),
        "start-date-time": "2025-01-01T00:00:00Z",
        "rule/path": "/ietf-key-chain:key-chains",
        "system": {"authentication": users},
        "system/authentication": users,
        "nacm": {"groups": groups, "rule-list": rules},
        "nacm/groups": groups,
        "user/password": password,
        "authorized-key/algorithm": public[0],
        "key-data": public[1],
        "trusted/certificate": base64.b64encode(certificate).decode(),
        "cert-to-name/fingerprint": f"04:{hashlib.sha256(certificate).digest().hex(':')}",
        "map-type": "ietf-x509-cert-to-name:specified",
        "outer-authentication/active-key": "by-lifetime",
        "origin-authentication/active-key": "by-lifetime",
        "interface/type": "iana-if-type:ethernetCsmacd",
        "copy-config": {"target": {"candidate": [None]}, "source": {"running": [None]}},
        "validate": {"source": {"candidate": [None]}},
        "commit": {},
        "get-schema": {"identifier": "ietf-key-chain"},
        "establish-subscription": {"stream": "NETCONF"},
        "modify-subscription": {"id": 1, "stream-xpath-filter": "/ietf-netconf-notifications:*"},
    }


def _certificate(key: Ed25519PrivateKey) -> bytes:
    name = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, "example")])
    times = datetime(2025, 1, 1), datetime(2035, 1, 1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, *times)
    return builder.sign(key, None).public_bytes(Encoding.DER)
