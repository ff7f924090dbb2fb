"""Runs a program of the operator's. What it prints may hold a secret, and is never quoted."""

import subprocess
from collections.abc import Sequence

from keyturn.rollover.errors import FleetError

PATIENCE = 60


def run_program(command: Sequence[str], given: bytes, role: str) -> bytes:
    """Return its standard output. Raises FleetError."""
    try:
        ended = subprocess.run(command, input=given, capture_output=True, timeout=PATIENCE)
    except subprocess.TimeoutExpired:
        raise FleetError(f"The {role} {command[0]} did not end within {PATIENCE} s.") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "its words are not valid")
        raise FleetError(f"The {role} {command[0]} cannot be run: {cause}.") from None
    if ended.returncode:
        raise FleetError(f"The {role} {command[0]} ended with status {ended.returncode}.")
    return ended.stdout
