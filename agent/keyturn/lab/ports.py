"""Free ports that stay free until a node binds them, and are the same when the lab next runs."""

import atexit
import contextlib
import random
import socket
from collections.abc import Iterator, Mapping
from functools import cache

from keyturn.lab.errors import LabError

#: Below the ports that Linux gives to clients, and above those that topology files tend to use.
_RANGE = range(22000, 32768)
_BLOCK = 32


class Ports:
    """Hands out ports by purpose. Labs that run at once never get the same one."""

    def __init__(self, earlier: Mapping[str, int]) -> None:
        self.chosen: dict[str, int] = {}
        self._earlier = earlier
        self._taken = set(earlier.values())
        self._claims = contextlib.ExitStack()
        self._blocks: set[int] = set()
        self._candidates = self._in_claimed_blocks()
        for port in earlier.values():
            if port in _RANGE:
                self._claim(port // _BLOCK)

    def close(self) -> None:
        self._claims.close()

    def tcp(self, purpose: str) -> int:
        port = self._earlier.get(purpose)
        if port is None or not _is_free(port, socket.SOCK_STREAM):
            port = self.next_free(socket.SOCK_STREAM)
        return self.chosen.setdefault(purpose, port)

    def udp(self, purpose: str) -> int:
        """A link's port is part of a node's stored configuration, so it never changes."""
        port = self._earlier.get(purpose)
        if port is None:
            port = self.next_free(socket.SOCK_DGRAM)
        elif not _is_free(port, socket.SOCK_DGRAM):
            raise LabError(
                f"UDP port {port}, which this lab's {purpose} has had since its first run, is in "
                "use. Stop what uses it, or start the lab in a new directory."
            )
        return self.chosen.setdefault(purpose, port)

    def next_free(self, kind: socket.SocketKind) -> int:
        for port in self._candidates:
            if port not in self._taken and _is_free(port, kind):
                return port
        raise LabError(f"No port from {_RANGE[0]} to {_RANGE[-1]} is free.")

    def _in_claimed_blocks(self) -> Iterator[int]:
        blocks = list(range(_RANGE[0] // _BLOCK + 1, _RANGE.stop // _BLOCK))
        random.SystemRandom().shuffle(blocks)
        for block in blocks:
            if self._claim(block):
                yield from range(block * _BLOCK, (block + 1) * _BLOCK)

    def _claim(self, block: int) -> bool:
        if block not in self._blocks and self._hold(f"block-{block}"):
            self._blocks.add(block)
        return block in self._blocks

    def _hold(self, name: str) -> bool:
        """Take a name among all labs. An abstract socket goes with its process, however it ends."""
        claim = socket.socket(socket.AF_UNIX)
        try:
            claim.bind(f"\0keyturn-lab-{name}")
        except OSError:
            claim.close()
            return False
        self._claims.enter_context(claim)
        return True


def free_ports(count: int, kind: socket.SocketKind = socket.SOCK_DGRAM) -> list[int]:
    """Return ports that no lab and no other caller is given while this process runs."""
    return [_own_ports().next_free(kind) for _ in range(count)]


@cache
def _own_ports() -> Ports:
    ports = Ports({})
    atexit.register(ports.close)
    return ports


def _is_free(port: int, kind: socket.SocketKind) -> bool:
    with socket.socket(socket.AF_INET, kind) as probe:
        if kind == socket.SOCK_STREAM:
            # As servers do, so that the last run's closing connections do not count.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind(("127.0.0.1", port))
        except OSError:
            return False
    return True
