"""Files that have no name and no place on a disk, for passing secrets to another program."""

import ctypes
import os

_CLOSE_ON_EXEC = 1


def memory_file(label: bytes, *, inheritable: bool = False) -> int:
    """Return the descriptor of an empty one. Raises OSError."""
    # Some builds of Python lack os.memfd_create.
    flags = 0 if inheritable else _CLOSE_ON_EXEC
    descriptor: int = ctypes.CDLL(None, use_errno=True).memfd_create(label, flags)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    return descriptor
