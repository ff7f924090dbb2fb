"""Where a node keeps its files, as a command's options say."""

from dataclasses import dataclass
from pathlib import Path

from keyturn.security import storage_key as keys
from keyturn.security.directory import STORE


class AdminError(Exception):
    """The message names the cause and the way out, and holds no secret."""


@dataclass(frozen=True)
class Place:
    directory: Path
    storage_key: Path | None = None
    yang_directories: tuple[Path, ...] = ()

    @property
    def store(self) -> Path:
        """Raises AdminError unless a node has run here."""
        file = self.directory / STORE
        if not file.exists():
            raise AdminError(f"{self.directory} is not a node's directory: it has no {STORE}")
        return file

    @property
    def key_file(self) -> Path:
        return keys.locate(self.directory, self.storage_key)

    def key(self) -> bytes:
        return keys.key_of(self.store, self.key_file)
