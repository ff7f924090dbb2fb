"""Restarts nodes a few at a time, and sees each come back."""

import re
import time
from collections.abc import Iterator, Sequence

from keyturn.admin.calls import Nodes
from keyturn.admin.place import AdminError

_POLL = 0.25
_BUSY = re.compile("is locked by|confirmed commit is pending")


def restart(nodes: Nodes, at_once: int, wait: float, timeout: float) -> Iterator[str]:
    """Yield the name of each node as it is back. Raises AdminError at the first that is not."""
    before, failures = nodes.started(nodes.names)
    unable = [name for name in nodes.names if not before.get(name, {}).get("started")]
    if unable:
        old = "its release cannot hand over. Stop it and start it, this once."
        causes = (failures.get(name, "") for name in unable)
        raise AdminError(
            " ".join(
                cause if cause and "keyturn-node" not in cause else f"{name}: {old}"
                for name, cause in zip(unable, causes, strict=True)
            )
        )
    for first in range(0, len(nodes.names), at_once):
        batch = nodes.names[first : first + at_once]
        failures = _ask(nodes, batch, wait)
        waiting = {name for name in batch if name not in failures}
        deadline = time.monotonic() + timeout
        while waiting and time.monotonic() < deadline:
            time.sleep(_POLL)
            for name, process in nodes.started(sorted(waiting))[0].items():
                if process.get("started") not in (None, before[name]["started"]):
                    waiting.remove(name)
                    yield name
        lost = [f"{name} has not come back in {timeout:g} s." for name in sorted(waiting)]
        if failures or lost:
            rest = len(nodes.names) - first - len(batch)
            untouched = [f"{rest} further nodes were left alone."] * bool(rest)
            raise AdminError(" ".join([*failures.values(), *lost, *untouched]))


def _ask(nodes: Nodes, names: Sequence[str], wait: float) -> dict[str, str]:
    """Return the refusals that stand after waiting for other people's work."""
    deadline, refusals = time.monotonic() + wait, dict[str, str]()
    while True:
        _, failures = nodes.call("restart", {name: {} for name in names})
        names = [name for name, cause in failures.items() if _BUSY.search(cause)]
        if not names or time.monotonic() >= deadline:
            return refusals | failures
        refusals |= {name: cause for name, cause in failures.items() if name not in names}
        time.sleep(_POLL)
