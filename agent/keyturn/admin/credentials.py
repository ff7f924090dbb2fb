"""Reads the files that hold a user's SSH keys and TLS certificate."""

import base64
import hashlib
from contextlib import suppress
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.serialization import Encoding

from keyturn.admin.place import AdminError
from keyturn.security.files import read_file
from keyturn.security.users import is_public_key
from keyturn_common.files import decode_stream


def _encoded(octets: bytes) -> str:
    return base64.b64encode(octets).decode()


def authorized_keys(file: Path) -> list[dict[str, str]]:
    """Return the authorized-key entries for a .pub or authorized_keys file."""
    content = read_file(file, "the SSH keys")
    entries = []
    for number, line in enumerate("".join(decode_stream([content])).splitlines(), 1):
        if (words := line.split()) and not words[0].startswith("#"):
            if (data := _key_data(words)) is None:
                raise AdminError(
                    f"line {number} of {file} is not an SSH public key as a .pub file has it:"
                    " the algorithm, then the key, with no options before them"
                )
            name = f"SHA256:{_encoded(hashlib.sha256(data).digest()).rstrip('=')}"
            entries.append({"name": name, "algorithm": words[0], "key-data": _encoded(data)})
    if not entries:
        raise AdminError(f"{file} holds no SSH public key")
    return entries


def _key_data(words: list[str]) -> bytes | None:
    with suppress(ValueError, IndexError):
        data = base64.b64decode(words[1], validate=True)
        if data[4:].startswith(words[0].encode()) and is_public_key(data):
            return data
    return None


def certificate(file: Path) -> tuple[str, str]:
    """Return the first certificate in a PEM or DER file, and its fingerprint, as YANG has them."""
    content = read_file(file, "the certificate")
    is_pem = b"-----BEGIN" in content
    load = x509.load_pem_x509_certificate if is_pem else x509.load_der_x509_certificate
    try:
        octets = load(content).public_bytes(Encoding.DER)
    except (ValueError, x509.InvalidVersion):
        raise AdminError(f"{file} is not a certificate in PEM or DER form") from None
    return _encoded(octets), f"04:{hashlib.sha256(octets).digest().hex(':')}"
