"""Changes the storage key so that, wherever it is cut short, a key on disk opens the store."""

import fcntl
from pathlib import Path

from keyturn.admin.nodes import own_node
from keyturn.admin.place import AdminError, Place
from keyturn.security import storage_key as keys
from keyturn.security.files import sync_directory


def rotate(place: Place) -> None:
    """Replace the key in its file with a random one."""
    place.key()
    file = place.key_file.resolve()
    successor = keys.successor(file)
    with file.open("rb") as held, own_node(place) as node:
        try:
            fcntl.flock(held, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AdminError(f"another command is rotating {file}") from None
        # A key that an earlier run left may be in use already, so it is never thrown away.
        key = (
            keys.read_key(successor)
            if successor.exists()
            else keys.create_key(successor, like=file)
        )
        node.change_key(key)
        successor.replace(file)
        sync_directory(file.parent)


def rotate_to(place: Place, new_file: Path) -> None:
    """Change to the key in another file, which is made if need be. The old file stays as it is."""
    old = place.key()
    with own_node(place) as node:
        if not new_file.exists():
            keys.create_key(new_file, like=place.key_file)
        if (key := keys.read_key(new_file)) == old:
            raise AdminError(f"{new_file} holds the key that is in use already")
        node.change_key(key)
