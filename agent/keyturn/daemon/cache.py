"""What one start leaves for the next, in the user's cache directory.

A forged schema could unmark secrets, so only a directory that nobody else can write to is used.
A cache that cannot be used costs only time.
"""

import hashlib
import os
import sys
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

_MOST_ENTRIES = 8
"""Of each kind. Those that were used last stay."""
_CHECKSUM_SIZE = 4


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_SIZE)


@contextmanager
def _directory() -> Iterator[Path]:
    """Raises OSError, or RuntimeError for a user without a home."""
    base = os.environ.get("XDG_CACHE_HOME", "")
    path = (Path(base) if os.path.isabs(base) else Path.home() / ".cache") / "keyturn"
    # Under sudo, the home may be another user's.
    if next(filter(Path.exists, (path, *path.parents))).stat().st_uid == os.geteuid():
        path.mkdir(0o700, parents=True, exist_ok=True)
    descriptor = os.open(path, os.O_RDONLY | os.O_DIRECTORY)
    try:
        facts = os.fstat(descriptor)
        if facts.st_uid != os.geteuid() or facts.st_mode & 0o022:
            raise PermissionError(path)
        # By its descriptor, so that it stays the directory that was checked.
        yield Path(f"/proc/self/fd/{descriptor}")
    finally:
        os.close(descriptor)


class Entry:
    """One file of the cache. `key` is all that its content depends on, besides the interpreter."""

    def __init__(self, kind: str, key: object) -> None:
        self._kind = kind
        digest = hashlib.sha256(ascii((sys.version, key)).encode())
        self.name = f"{kind}-{digest.hexdigest()[:32]}"

    def read(self) -> bytes | None:
        """Return None if it is missing or damaged."""
        try:
            with _directory() as directory:
                stored = (directory / self.name).read_bytes()
                with suppress(OSError):
                    os.utime(directory / self.name)
        except (OSError, RuntimeError):
            return None
        checksum, content = stored[:_CHECKSUM_SIZE], stored[_CHECKSUM_SIZE:]
        return content if content and _checksum(content) == checksum else None

    def write(self, content: bytes) -> None:
        with suppress(OSError, RuntimeError), _directory() as directory:
            descriptor, draft = tempfile.mkstemp(prefix=f"{self._kind}-", dir=directory)
            with open(descriptor, "wb") as file:
                file.write(_checksum(content) + content)
            os.replace(draft, directory / self.name)
            entries = directory.glob(f"{self._kind}-*")
            for old in sorted(entries, key=lambda each: each.stat().st_mtime)[:-_MOST_ENTRIES]:
                old.unlink()
