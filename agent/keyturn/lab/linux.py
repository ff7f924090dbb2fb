"""System calls that Python 3.11 does not offer."""

import ctypes
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_CLONE_NEWNET = 0x40000000
_PR_SET_PDEATHSIG = 1
_libc = ctypes.CDLL(None, use_errno=True)
_prctl = _libc.prctl

#: Where iproute2 keeps the names of network namespaces.
NAMESPACES = Path("/run/netns")


def die_with(parent: int) -> None:
    """In a child, before exec: have the kernel end it when its parent ends, even by SIGKILL."""
    _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    if os.getppid() != parent:
        os._exit(1)


@contextmanager
def inside(namespace: str) -> Iterator[None]:
    """Move this thread into a network namespace. A socket stays where it was made."""
    with open("/proc/thread-self/ns/net") as home, (NAMESPACES / namespace).open() as away:
        _setns(away.fileno())
        try:
            yield
        finally:
            _setns(home.fileno())


def _setns(descriptor: int) -> None:
    if _libc.setns(descriptor, _CLONE_NEWNET):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
