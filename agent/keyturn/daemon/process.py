"""The process around a node: limits, memory, and word to a service manager."""

import ctypes
import gc
import os
import resource
import socket
from contextlib import suppress

_M_ARENA_MAX = -8


def prepare_process() -> None:
    os.umask(0o077)
    # Each link takes up to four sockets.
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))  # A core file would hold every secret.
    # Trees have no cycles, so collecting often while one is built finds nothing and takes long.
    gc.set_threshold(50_000, 20, 20)
    # With an arena for each thread, glibc keeps what one large request freed from all others.
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def notify_manager(state: str) -> None:
    """Tell systemd, if it started us, a state such as READY=1 (sd_notify(3))."""
    if address := os.environ.get("NOTIFY_SOCKET"):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.sendto(state.encode(), "\0" + address[1:] if address[0] == "@" else address)
