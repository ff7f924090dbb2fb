"""The key that encrypts the store, and the file that holds it."""

import base64
import os
import secrets
from contextlib import suppress
from pathlib import Path

from keyturn.security.files import DirectoryError, read_file, write_file

FILE_NAME = "storage.key"
CREDENTIAL = "storage-key"
"""The name of the systemd credential."""

_SIZE = 32


def locate(directory: Path, given: Path | None) -> Path:
    """Return the key's file: the one given, else the systemd credential, else the directory's."""
    if given:
        return given
    credentials = os.environ.get("CREDENTIALS_DIRECTORY")
    if credentials and (credential := Path(credentials, CREDENTIAL)).exists():
        return credential
    return directory / FILE_NAME


def read_key(file: Path) -> bytes:
    """Return the key in a file of 32 octets: raw, in hexadecimal or in base64."""
    content = read_file(file, "the storage key", 4096)
    with suppress(ValueError):
        text = "".join(content.decode("utf-8-sig").split())
        key = bytes.fromhex(text) if len(text) == 64 else base64.b64decode(text, validate=True)
        if len(key) == _SIZE:
            return key
    if len(content) == _SIZE and not content.isascii():
        return content
    raise DirectoryError(
        f"{file} does not hold a storage key, which is 32 random octets: raw, as 64 hexadecimal"
        " digits or in base64"
    )


def write_key(file: Path, key: bytes) -> None:
    write_file(file, f"{key.hex()}\n".encode())


def create_key(file: Path) -> bytes:
    key = secrets.token_bytes(_SIZE)
    write_key(file, key)
    return key
