"""The directory that holds all that a node keeps."""

import fcntl
import os
import stat
from collections.abc import Iterable
from pathlib import Path

from keyturn.security import identity
from keyturn.security import storage_key as keys
from keyturn.security.files import DirectoryError

__all__ = ["DirectoryError", "DirectoryInUse", "NodeDirectory"]

STORE = "store.db"
HOST_KEY = "ssh_host_key"
CERTIFICATE = "tls.crt"
PRIVATE_KEY = "tls.key"
KEY_ENCRYPTION_KEY = "key-encryption.key"
SOCKET = "keyturn.sock"
RESTORING = "restore-unfinished"


class DirectoryInUse(DirectoryError):
    """Another process holds the directory."""


def lock_directory(path: Path) -> int:
    """Create a private directory if need be, and return a descriptor that holds it for us alone."""
    try:
        path.mkdir(0o700, parents=True, exist_ok=True)
        descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    except FileExistsError:
        raise DirectoryError(f"{path} is not a directory") from None
    except OSError as error:
        raise DirectoryError(f"cannot use the directory {path}: {error.strerror}") from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        _make_private(path, descriptor)
    except BaseException as error:
        os.close(descriptor)
        if isinstance(error, BlockingIOError):
            raise DirectoryInUse(
                f"{path} is in use by another keyturn process. Stop that, or give another --dir."
            ) from None
        if isinstance(error, OSError):
            raise DirectoryError(f"cannot make {path} private: {error.strerror}") from None
        raise
    return descriptor


def _make_private(path: Path, descriptor: int) -> None:
    mode = os.fstat(descriptor).st_mode
    if mode & stat.S_ISVTX:
        raise DirectoryError(f"{path} is shared between users. Give the node its own directory.")
    if mode & 0o077:
        os.fchmod(descriptor, 0o700)


class NodeDirectory:
    """Creates what is missing, replaces nothing, and keeps other processes out until `close`.

    `names` are further addresses and host names for a certificate that has to be made.
    `tls` is a certificate and its key to serve in place of the directory's. `lock` is an earlier
    program's `descriptor`.
    """

    def __init__(
        self,
        path: Path,
        storage_key: Path | None = None,
        *,
        names: Iterable[str] = (),
        tls: tuple[Path, Path] | None = None,
        lock: int | None = None,
    ) -> None:
        self.path = path
        self.store = path / STORE
        self.host_key = path / HOST_KEY
        self.certificate, self.private_key = tls or (path / CERTIFICATE, path / PRIVATE_KEY)
        self.key_encryption_key = path / KEY_ENCRYPTION_KEY
        self.unix_socket = path / SOCKET
        self.storage_key_file = keys.locate(path, storage_key)
        self.descriptor = lock_directory(path) if lock is None else lock
        os.set_inheritable(self.descriptor, False)
        try:
            if (path / RESTORING).exists():
                raise DirectoryError(
                    f"a restore into {path} did not finish. Empty it and try again."
                )
            self.storage_key = self._storage_key()
            identity.ensure_host_key(self.host_key)
            if tls is None:
                identity.ensure_certificate(self.certificate, self.private_key, names)
            identity.check_certificate(self.certificate, self.private_key)
        except BaseException:
            self.close()
            raise

    def _storage_key(self) -> bytes:
        file = self.storage_key_file
        if self.store.exists():
            return keys.key_of(self.store, file)
        return keys.read_key(file) if file.exists() else keys.create_key(file)

    def close(self) -> None:
        os.close(self.descriptor)
