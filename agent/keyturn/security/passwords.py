"""Password hashes: SHA-crypt, the strongest that iana-crypt-hash allows."""

import ctypes
import hmac
import re
import secrets
from collections.abc import Callable
from functools import cache

ROUNDS = 50_000
MOST_ROUNDS = 1_000_000
LONGEST_PASSWORD = 256
"""In octets. The time that SHA-crypt takes grows with the square of the length."""
CLEAR = "$0$"

_HASH = re.compile(r"\$([56])\$(?:rounds=([1-9][0-9]{0,9})\$)?([./A-Za-z0-9]{1,16})\$[^$]*")
_SALT_LETTERS = "./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz"
_DEFAULT_ROUNDS = 5000
_CRYPT_DATA_SIZE = 1 << 18  # Above the size of struct crypt_data in every C library.


@cache
def _system_crypt() -> Callable[[bytes, bytes, object], bytes | None] | None:
    """The C library's is faster than libpass and, above all, lets other threads run meanwhile."""
    try:
        crypt = ctypes.CDLL("libcrypt.so.1").crypt_r
    except (OSError, AttributeError):
        return None
    crypt.argtypes, crypt.restype = [ctypes.c_char_p] * 3, ctypes.c_char_p
    return crypt


def _digest(password: str, kind: str, rounds: int, salt: str) -> str:
    if crypt := _system_crypt():
        scratch = ctypes.create_string_buffer(_CRYPT_DATA_SIZE)
        result = crypt(password.encode(), f"${kind}$rounds={rounds}${salt}".encode(), scratch)
        if result and result.startswith(b"$"):
            return result.decode().rpartition("$")[2]
    from passlib.hash import sha256_crypt, sha512_crypt

    scheme = sha512_crypt if kind == "6" else sha256_crypt
    return str(scheme.using(rounds=rounds, salt=salt).hash(password)).rpartition("$")[2]


def password_fault(password: str) -> str | None:
    """Return why a text cannot be a password, if it cannot."""
    if not password:
        return "it is empty"
    if re.search("[\0\r\n\ud800-\udfff]", password):
        return "it is not one line of UTF-8 text"
    if len(password.encode()) > LONGEST_PASSWORD:
        return f"it is longer than {LONGEST_PASSWORD} octets"
    return None


def hash_fault(stored: str) -> str | None:
    """Return why a hash cannot be used, if it cannot."""
    parts = _HASH.fullmatch(stored)
    if parts is None:
        return "it must be $0$ and the password, or a SHA-crypt hash ($5$ or $6$)"
    if not 1000 <= int(parts[2] or _DEFAULT_ROUNDS) <= MOST_ROUNDS:
        return f"its rounds must be from 1000 to {MOST_ROUNDS}"
    return None


def hash_password(password: str) -> str:
    """Return the hash of a text that has no `password_fault`."""
    salt = "".join(secrets.choice(_SALT_LETTERS) for _ in range(16))
    return f"$6$rounds={ROUNDS}${salt}${_digest(password, '6', ROUNDS, salt)}"


def verify_password(password: str, stored: str) -> bool:
    parts = _HASH.fullmatch(stored)
    if parts is None or password_fault(password) or hash_fault(stored):
        return False
    digest = _digest(password, parts[1], int(parts[2] or _DEFAULT_ROUNDS), parts[3])
    return hmac.compare_digest(digest, stored.rpartition("$")[2])
