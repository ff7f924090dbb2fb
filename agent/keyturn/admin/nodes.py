"""Reaches a node in the same way whether or not it is running."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager
from typing import Any, Protocol

from keyturn.admin.place import Place
from keyturn.admin.running import RunningNode
from keyturn.admin.stopped import StoppedNode
from keyturn.security.directory import DirectoryInUse, lock_directory


class Configurable(Protocol):
    def read(self, top: str) -> dict[str, Any]:
        """Return the JSON of a top-level container, such as `ietf-system:system`."""

    def change(self, merge: Mapping[str, Any], remove: Sequence[str] = ()) -> None:
        """Remove some RESTCONF resources and merge some JSON, in one commit."""


class OwnNode(Configurable, Protocol):
    def change_key(self, key: bytes) -> None:
        """Encrypt the store under another storage key."""


@contextmanager
def own_node(place: Place) -> Iterator[OwnNode]:
    """A node that is not running cannot start until the block ends."""
    try:
        lock = lock_directory(place.store.parent)
    except DirectoryInUse:
        lock = None
    if lock is None:
        yield RunningNode(place.directory)
        return
    try:
        with closing(StoppedNode(place)) as node:
            yield node
    finally:
        os.close(lock)
