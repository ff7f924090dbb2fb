"""Waiting on a condition instead of sleeping."""

import time


def wait_until(condition, what="the condition", timeout=30.0):
    """Return the first true value of `condition()`, or fail once `timeout` seconds have passed."""
    deadline = time.monotonic() + timeout
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up after {timeout:g} s waiting for {what}"
        time.sleep(0.05)
    return result
