"""The node or the fleet that a command names."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from keyturn.cli.failure import Failure
from keyturn.cli.fleet_console import Console
from keyturn.cli.reach import reach, tool_errors

if TYPE_CHECKING:
    from keyturn.admin.calls import Nodes


@contextmanager
def targets(
    node: tuple[Path | None, str | None, str, Path | None],
    fleet: tuple[Path | None, str | None, list[str] | None],
    failure_code: int = 1,
) -> Iterator["Nodes"]:
    """Take the options that `reach` does, and --inventory, --limit and --skip."""
    from keyturn.admin.calls import FleetNodes, OneNode
    from keyturn.admin.place import AdminError
    from keyturn.rollover.errors import FleetError, listed

    console, (inventory, limit, skip) = Console(as_json=False, audits=True), fleet
    if [node[0], node[1], inventory].count(None) != 2:
        raise Failure("Give one of --dir DIR, --url URL and --inventory FILE.", 2)
    try:
        if inventory is None:
            with tool_errors():
                yield OneNode(reach(*node))
            return
        with console.fleet(inventory, limit, skip, 32, 5) as opened:
            try:
                own = set((nodes := FleetNodes(opened)).names)
                if others := listed(host.name for host in opened.hosts if host.name not in own):
                    console.warn(f"{others}: not a keyturn node, and so left out.")
                yield nodes
            except FleetError as error:
                raise AdminError(str(error)) from None
    except AdminError as error:
        raise Failure(str(error), failure_code) from None
