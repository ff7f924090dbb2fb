"""A lab's directory: its lock, and the record that lets the lab run again."""

import fcntl
import json
import os
import time
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from keyturn.lab.errors import LabError
from keyturn_common.files import MIB, UnreadableFile, read_bytes

RECORD, INVENTORY, KNOWN_HOSTS, SSH_CONFIG = _FILES = (
    "lab.json",
    "inventory.yaml",
    "known_hosts",
    "ssh_config",
)
#: How long a killed lab's janitor may take to let go of the directory.
_LOCK_PATIENCE = 3.0


class LabDirectory:
    """Creates the directory and keeps other labs out of it until `close`."""

    def __init__(self, path: Path) -> None:
        self.path = path.resolve()
        self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        self.lock = os.open(self.path, os.O_RDONLY | os.O_DIRECTORY)
        deadline = time.monotonic() + _LOCK_PATIENCE
        while True:
            try:
                fcntl.flock(self.lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return
            except BlockingIOError:
                if time.monotonic() > deadline:
                    self.close()
                    raise LabError(f"A lab is already running in {path}.") from None
                time.sleep(0.05)

    def close(self) -> None:
        os.close(self.lock)

    def earlier_run(self) -> tuple[str | None, Mapping[str, int]]:
        """Return the digest of the last run's configurations, and its ports."""
        if not (self.path / RECORD).exists():
            return None, {}
        try:
            record = json.loads(read_bytes(self.path / RECORD, 16 * MIB))
            return record["digest"], {name: int(port) for name, port in record["ports"].items()}
        except (UnreadableFile, ValueError, LookupError, TypeError, AttributeError):
            raise LabError(
                f"{self.path / RECORD} is not a lab's record. Start the lab in a new directory."
            ) from None

    def record(self, digest: str, ports: Mapping[str, int], **run: Any) -> None:
        self.write(RECORD, json.dumps({**run, "digest": digest, "ports": ports}, indent=2) + "\n")

    def write(self, name: str, text: str) -> None:
        """Replace a file at once, for its owner's eyes only."""
        draft = self.path / f".{name}"
        draft.unlink(missing_ok=True)
        with open(draft, "x", encoding="utf-8", opener=private) as file:
            file.write(text)
        draft.replace(self.path / name)


def private(path: str, flags: int) -> int:
    """An opener for `open` that creates files with mode 0600."""
    return os.open(path, flags, 0o600)


def check_node_names(names: Iterable[str]) -> None:
    """Refuse a name that cannot be a directory beside the lab's own files."""
    for name in names:
        unfit = "/" in name or name.startswith(".") or name.endswith(".log")
        if unfit or name in _FILES or len(name.encode()) > 200:
            raise LabError(f"Node {name!r} cannot have a directory of its name. Rename it.")
