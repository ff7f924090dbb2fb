"""The socket in a node's directory, which works however long the directory's path is."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_LONGEST_ADDRESS = 100


@contextmanager
def short_address(path: Path) -> Iterator[str]:
    """Yield an address for a socket's file, good in this process until the block ends."""
    if len(os.fsencode(path)) <= _LONGEST_ADDRESS:
        yield str(path)
        return
    directory = os.open(path.parent, os.O_PATH | os.O_DIRECTORY)
    try:
        yield f"/proc/self/fd/{directory}/{path.name}"
    finally:
        os.close(directory)


@contextmanager
def _socket_for(path: Path) -> Iterator[tuple[socket.socket, str]]:
    with short_address(path) as address:
        made = socket.socket(socket.AF_UNIX)
        try:
            yield made, address
        except OSError:
            made.close()
            raise


def connect(path: Path, timeout: float | None = None) -> socket.socket:
    """Return a socket on which to speak plain HTTP to a node. Raises OSError."""
    with _socket_for(path) as (client, address):
        client.settimeout(timeout)
        client.connect(address)
    return client


def listen(path: Path) -> socket.socket:
    """Listen, for the file's owner only, in place of any socket that a dead node left."""
    path.unlink(missing_ok=True)
    with _socket_for(path) as (listener, address):
        listener.bind(address)
        path.chmod(0o600)  # Nobody can connect before the next line.
        listener.listen(socket.SOMAXCONN)
    return listener
