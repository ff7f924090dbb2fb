"""A node's files in one encrypted file.

A backup is a line that names its format and its lock, a salt, a nonce, and then a tar archive
under AES-GCM. The lock is a passphrase, through scrypt, or the storage key, through HKDF.
"""

import hashlib
import io
import os
import re
import tarfile
from collections.abc import Mapping
from pathlib import Path

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

from keyturn.admin.place import AdminError, Place
from keyturn.datastore.store import Store
from keyturn.security import audit, directory, storage_key
from keyturn.security.files import read_file, write_file

FORMAT = 1
LARGEST = 1 << 30

_HEAD = re.compile(rb"keyturn backup (\d{1,9}) ([a-z-]+)\n")
_BY_PASSPHRASE, _BY_KEY = b"passphrase", b"storage-key"
_SALT_SIZE, _NONCE_SIZE = 16, 12
_PUBLIC = (directory.CERTIFICATE,)
_FILES = (
    directory.HOST_KEY,
    directory.CERTIFICATE,
    directory.PRIVATE_KEY,
    directory.KEY_ENCRYPTION_KEY,
    *audit.FILE_NAMES,
)


def _cipher(lock: bytes, secret: bytes, salt: bytes) -> AESGCM:
    if lock == _BY_PASSPHRASE:
        return AESGCM(
            hashlib.scrypt(secret, salt=salt, n=1 << 17, r=8, p=1, maxmem=1 << 28, dklen=32)
        )
    return AESGCM(HKDF(SHA256(), 32, salt, b"keyturn backup").derive(secret))


def _packed(files: Mapping[str, bytes]) -> bytes:
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in files.items():
            member = tarfile.TarInfo(name)
            member.size, member.mode = len(content), 0o600
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def _unpacked(packed: bytes) -> dict[str, bytes]:
    """Return the files that a node keeps. No other name ever becomes a path."""
    with tarfile.open(fileobj=io.BytesIO(packed), mode="r:") as archive:
        known = (*_FILES, storage_key.FILE_NAME, directory.STORE)
        found = {m.name: archive.extractfile(m) for m in archive if m.name in known}
        return {name: source.read() for name in known if (source := found.get(name))}


def _may_be_replaced(file: Path) -> bool:
    if not file.is_file():
        return False
    with file.open("rb") as old:
        return not (start := old.read(100)) or bool(_HEAD.match(start))


def back_up(place: Place, file: Path, passphrase: str | None) -> None:
    """Write a backup of a node, running or not. It may replace only another backup."""
    if file.exists() and not _may_be_replaced(file):
        raise AdminError(f"{file} exists and is not a backup. Choose another name.")
    key = place.key()
    files = {directory.STORE: Store(place.store, key).snapshot()}
    for name in _FILES:
        if (place.directory / name).exists():
            files[name] = read_file(place.directory / name, "a node's file", LARGEST)
    # A key that was kept outside the directory is to stay outside, if a restore can do without it.
    if passphrase is not None or place.key_file.resolve().parent == place.directory.resolve():
        files[storage_key.FILE_NAME] = storage_key.file_content(key)
    lock, secret = (_BY_KEY, key) if passphrase is None else (_BY_PASSPHRASE, passphrase.encode())
    salt, nonce = os.urandom(_SALT_SIZE), os.urandom(_NONCE_SIZE)
    head = b"keyturn backup %d %b\n" % (FORMAT, lock)
    sealed = _cipher(lock, secret, salt).encrypt(nonce, _packed(files), head)
    if len(content := head + salt + nonce + sealed) > LARGEST:
        raise AdminError(f"the backup would have more than {LARGEST:,} bytes")
    write_file(file.resolve(), content)


class Backup:
    def __init__(self, file: Path) -> None:
        content = read_file(file, "a backup", LARGEST)
        if (head := _HEAD.match(content)) is None:
            raise AdminError(f"{file} is not a keyturn backup")
        if int(head[1]) > FORMAT:
            raise AdminError(
                f"{file} has the newer backup format {int(head[1])}, and this keyturn reads format"
                f" {FORMAT}. Run the release that wrote it, or a later one."
            )
        self._file, self._head, self._lock = file, head[0], head[2]
        self._rest = content[head.end() :]
        self.needs_passphrase = self._lock == _BY_PASSPHRASE

    def _files(self, secret: bytes) -> dict[str, bytes]:
        salt, rest = self._rest[:_SALT_SIZE], self._rest[_SALT_SIZE:]
        cipher = _cipher(self._lock, secret, salt)
        try:
            return _unpacked(cipher.decrypt(rest[:_NONCE_SIZE], rest[_NONCE_SIZE:], self._head))
        except (InvalidTag, ValueError):
            what = "passphrase" if self.needs_passphrase else "storage key"
            raise AdminError(
                f"{self._file} does not decrypt: this is not the {what} that it was made with,"
                " or the file is damaged"
            ) from None

    def restore(self, target: Path, secret: bytes) -> bool:
        """Fill a new or empty directory, and return whether the storage key is now in it."""
        files = self._files(secret)
        if target.is_dir() and any(one.name != "lost+found" for one in target.iterdir()):
            raise AdminError(f"{target} is not empty. Restore into a new directory.")
        lock = directory.lock_directory(target)
        # While this is there, no node takes the directory for a new one and starts empty.
        unfinished = target / directory.RESTORING
        try:
            write_file(unfinished, b"")
            for name, content in files.items():
                write_file(target / name, content, 0o644 if name in _PUBLIC else 0o600, like=target)
            unfinished.unlink()
        finally:
            os.close(lock)
        return storage_key.FILE_NAME in files
