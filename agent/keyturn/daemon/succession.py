"""Passes a handover to the next program, in memory that has no name and no place on a disk."""

import ctypes
import json
import logging
import os
import sys
from collections.abc import Mapping
from typing import Any, NoReturn

from keyturn.components.settings import StartError

FORMAT = 1
"""A later release reads every earlier format. Members that only add to it keep the number."""
_VARIABLE = "KEYTURN_HANDOVER"


def command() -> list[str]:
    """The words that started this process. They now run whatever is installed."""
    return [sys.executable, *sys.orig_argv[1:]]


def packed(handover: Mapping[str, Any]) -> tuple[int, dict[str, str]]:
    """Return a descriptor, and the environment that tells the next program of it."""
    # Some builds of Python lack os.memfd_create.
    descriptor = ctypes.CDLL(None, use_errno=True).memfd_create(b"keyturn", 0)
    if descriptor < 0:
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
    with open(descriptor, "w", closefd=False) as stream:
        stream.write(json.dumps({"format": FORMAT, **handover}))
        stream.seek(0)
    return descriptor, {**os.environ, _VARIABLE: str(descriptor)}


def received() -> dict[str, Any]:
    """Return nothing after a cold start. Raises StartError."""
    if (descriptor := os.environ.pop(_VARIABLE, None)) is None:
        return {}
    with open(int(descriptor)) as stream:
        handover: dict[str, Any] = json.load(stream)
    if handover["format"] > FORMAT:
        raise StartError("this release is too old to take over from the running one")
    return handover


def replace_program(handover: Mapping[str, Any]) -> NoReturn:
    _, environment = packed(handover)
    logging.shutdown()
    os.execve(sys.executable, command(), environment)
