"""Files that are whole or absent, whenever the process dies."""

import os
from pathlib import Path


class DirectoryError(Exception):
    """A node's files cannot be used. The message names the file, the cause and the way out."""


def read_file(file: Path, what: str, most: int = 1 << 20) -> bytes:
    """Return a small file's content. Raises DirectoryError."""
    try:
        with file.open("rb") as source:
            content = source.read(most + 1)
    except OSError as error:
        raise DirectoryError(f"cannot read {what} {file}: {error.strerror}") from None
    if len(content) > most:
        raise DirectoryError(f"{file} is too large to be {what}")
    return content


def write_file(file: Path, content: bytes, mode: int = 0o600, *, like: Path | None = None) -> None:
    """Create or replace a file durably. Raises DirectoryError.

    Root gives it to the owner of `like`, or else of the file that it replaces.
    """
    like = like or file
    draft = file.with_name(f".{file.name}.part")
    try:
        draft.unlink(missing_ok=True)
        with open(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as target:
            if os.geteuid() == 0 and like.exists():
                old = like.stat()
                os.fchown(target.fileno(), old.st_uid, old.st_gid)
            target.write(content)
            target.flush()
            os.fsync(target.fileno())
        draft.replace(file)
        sync_directory(file.parent)
    except OSError as error:
        if os.access(draft, os.W_OK):
            draft.unlink()
        raise DirectoryError(f"cannot write {file}: {error.strerror}") from None


def sync_directory(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
