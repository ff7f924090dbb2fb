"""Waiting on a condition instead of sleeping."""

import time
from pathlib import Path


def wait_until(condition, what="the condition", timeout=30.0):
    """Return the first true value of `condition()`, or fail once `timeout` seconds have passed."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up after {timeout:g} s waiting for {what}"
        time.sleep(0.05)
    return result


def is_running(pid):
    """A process that has ended, and is yet to be reaped, is not."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2][0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
