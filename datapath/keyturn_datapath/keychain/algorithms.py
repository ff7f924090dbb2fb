"""The algorithms that a key can name, and the fingerprint that each computes."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from enum import Enum

Fingerprinter = Callable[[bytes | bytearray | memoryview], bytes]


class Algorithm(Enum):
    """Each value is the name of the algorithm's YANG identity."""

    HMAC_SHA_1 = "hmac-sha-1"
    HMAC_SHA_1_12 = "hmac-sha-1-12"
    HMAC_SHA_224 = "hmac-sha-224"
    HMAC_SHA_256 = "hmac-sha-256"
    HMAC_SHA_384 = "hmac-sha-384"
    HMAC_SHA_512 = "hmac-sha-512"
    MD5 = "md5"
    SHA_1 = "sha-1"
    SHA_224 = "sha-224"
    SHA_256 = "sha-256"
    SHA_384 = "sha-384"
    SHA_512 = "sha-512"
    AES_CMAC_PRF_128 = "aes-cmac-prf-128"
    CLEARTEXT = "cleartext"
    REPLAY_PROTECTION_ONLY = "replay-protection-only"

    @property
    def identity(self) -> str:
        """The identity as `module:name`."""
        return f"{'keyturn' if self in _OWN else 'ietf'}-key-chain:{self.value}"

    @property
    def needs_secret(self) -> bool:
        return self is not Algorithm.REPLAY_PROTECTION_ONLY

    @property
    def weakness(self) -> str | None:
        """Say why the algorithm should not be chosen, or return None for a sound one."""
        if self is Algorithm.CLEARTEXT:
            return "sends the secret itself"
        if self is Algorithm.REPLAY_PROTECTION_ONLY:
            return "authenticates nothing"
        if self in _HASHES:
            return "is a bare hash of secret and packet, not a message authentication code"
        return None

    def keyed(self, secret: bytes) -> Fingerprinter:
        """Do the work that depends on the secret alone, and return the function for packets.

        The function may be called from any thread. Cleartext has none, and raises ValueError.
        """
        if self in _HMACS:
            return _hmac(_HMACS[self], secret)
        if self in _HASHES:
            return _prefixed_hash(_HASHES[self], secret)
        if self is Algorithm.HMAC_SHA_1_12:
            whole = _hmac("sha1", secret)
            return lambda payload: whole(payload)[:12]
        if self is Algorithm.AES_CMAC_PRF_128:
            # RFC 4615, section 3: a secret of any other length is first condensed to 16 octets.
            return _cmac(secret if len(secret) == 16 else _cmac(bytes(16))(secret))
        if self is Algorithm.REPLAY_PROTECTION_ONLY:
            return lambda payload: b""
        raise ValueError("cleartext computes no fingerprint")


@dataclass(frozen=True, slots=True)
class ForeignAlgorithm:
    """An identity of some other module. A chain can hold it, but nothing here signs with it."""

    value: str
    needs_secret = True
    weakness = None


_OWN = {
    Algorithm.HMAC_SHA_224,
    Algorithm.SHA_224,
    Algorithm.SHA_256,
    Algorithm.SHA_384,
    Algorithm.SHA_512,
}
_HMACS = {
    Algorithm.HMAC_SHA_1: "sha1",
    Algorithm.HMAC_SHA_224: "sha224",
    Algorithm.HMAC_SHA_256: "sha256",
    Algorithm.HMAC_SHA_384: "sha384",
    Algorithm.HMAC_SHA_512: "sha512",
}
_HASHES = {
    Algorithm.MD5: "md5",
    Algorithm.SHA_1: "sha1",
    Algorithm.SHA_224: "sha224",
    Algorithm.SHA_256: "sha256",
    Algorithm.SHA_384: "sha384",
    Algorithm.SHA_512: "sha512",
}


def _prefixed_hash(name: str, secret: bytes) -> Fingerprinter:
    fresh = hashlib.new(name, secret).copy

    def fingerprint(payload: bytes | bytearray | memoryview) -> bytes:
        state = fresh()
        state.update(payload)
        return state.digest()

    return fingerprint


def _hmac(name: str, secret: bytes) -> Fingerprinter:
    # Imported on first use, which keeps the library out of commands that only print.
    from cryptography.hazmat.primitives import hashes, hmac

    fresh = hmac.HMAC(secret, getattr(hashes, name.upper())()).copy

    def fingerprint(payload: bytes | bytearray | memoryview) -> bytes:
        state = fresh()
        state.update(payload)
        return state.finalize()

    return fingerprint


def _cmac(key: bytes) -> Fingerprinter:
    from cryptography.hazmat.primitives import cmac
    from cryptography.hazmat.primitives.ciphers.algorithms import AES

    fresh = cmac.CMAC(AES(key)).copy

    def fingerprint(payload: bytes | bytearray | memoryview) -> bytes:
        state = fresh()
        state.update(bytes(payload))
        return state.finalize()

    return fingerprint
