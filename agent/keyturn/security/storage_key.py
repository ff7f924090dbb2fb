"""The key that encrypts the store, and the file that holds it."""

import base64
import logging
import os
import secrets
from contextlib import suppress
from pathlib import Path

from keyturn.datastore.store import Store, WrongKey
from keyturn.security.files import DirectoryError, read_file, write_file
from keyturn_common.files import UnreadableFile, decode

log = logging.getLogger("keyturn.security")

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
    with suppress(ValueError, UnreadableFile):
        text = "".join(decode(content, file).split())
        key = bytes.fromhex(text) if len(text) == 64 else base64.b64decode(text, validate=True)
        if len(key) == _SIZE:
            return key
    if len(content) == _SIZE and not content.isascii():
        return content
    raise DirectoryError(
        f"{file} does not hold a storage key, which is 32 random octets: raw, as 64 hexadecimal"
        " digits or in base64"
    )


def file_content(key: bytes) -> bytes:
    return f"{key.hex()}\n".encode()


def create_key(file: Path, *, like: Path | None = None) -> bytes:
    key = secrets.token_bytes(_SIZE)
    write_file(file, file_content(key), like=like)
    return key


def successor(file: Path) -> Path:
    """Return where a rotation keeps the new key until the store is encrypted under it."""
    return Path(f"{file.resolve()}.new")


def key_of(store: Path, file: Path) -> bytes:
    """Return the key that opens an existing store, even after a rotation that was cut short.

    Raises DirectoryError, StoreError.
    """
    if not file.exists():
        raise DirectoryError(
            f"the storage key {file} is missing, and {store} cannot be read without it."
            " Put it back, or say where it is with --storage-key."
        )
    key = read_key(file)
    try:
        Store(store, key)
    except WrongKey:
        if not successor(file).exists():
            raise
        Store(store, key := read_key(successor(file)))
        log.warning(
            "the storage key is in %s: run `keyturn storage-key rotate` again", successor(file)
        )
    return key
