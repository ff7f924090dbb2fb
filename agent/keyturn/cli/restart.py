"""`keyturn restart`."""

from typing import Annotated

import typer

from keyturn.cli import times
from keyturn.cli.fleet_options import AnyInventory, Limit, Skip
from keyturn.cli.reach import Certificate, Directory, Url, User
from keyturn.cli.targets import targets


def restart(
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
    at_once: Annotated[
        int, typer.Option(metavar="N", min=1, help="How many nodes restart together.")
    ] = 3,
    wait: Annotated[
        str, typer.Option(metavar="SPAN", help="How long to wait for a lock or a pending commit.")
    ] = "5s",
    timeout: Annotated[
        str, typer.Option(metavar="SPAN", help="How long a node may take to come back.")
    ] = "2m",
) -> None:
    """Replace the running program with the installed one, and lose no adjacency."""
    from keyturn.admin.restarting import restart as restarted
    from keyturn_common.text import printable

    spans = times.seconds(wait, "--wait"), times.seconds(timeout, "--timeout")
    with targets((directory, url, user, cacert), (inventory, limit, skip)) as nodes:
        for name in restarted(nodes, at_once, *spans):
            print(f"keyturn ready: {printable(name)} has restarted.", flush=True)


COMMANDS = {"restart": restart}
