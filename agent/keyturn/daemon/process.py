"""The process around a node: limits, memory, and word to a service manager."""

import ctypes
import gc
import os
import resource
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_M_ARENA_MAX = -8


def prepare_process() -> None:
    """Set the process up. Garbage is not collected until `end_start_up`."""
    gc.disable()
    os.umask(0o077)
    # Each link takes up to four sockets.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core file would hold every secret.
    # With an arena for each thread, glibc keeps what one large request freed from all others.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


@contextmanager
def own_garbage_collected() -> Iterator[None]:
    """Collect the cycles that a block leaves, without looking through all that came before."""
    gc.freeze()
    yield
    gc.collect()


def end_start_up() -> None:
    gc.freeze()
    # Trees have no cycles, so collecting often while one is built finds nothing and takes long.
    gc.set_threshold(50_000, 20, 20)
    gc.enable()


def notify_manager(state: str) -> None:
    """Tell systemd, if it started us, a state such as READY=1 (sd_notify(3))."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
