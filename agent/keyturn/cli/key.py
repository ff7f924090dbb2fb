"""`keyturn key`."""

from typing import Annotated, Literal

import typer

from keyturn.cli.reach import Certificate, Directory, Url, User, reach, tool_errors

key = typer.Typer(help="Work on the keys of one node.", no_args_is_help=True)


@key.command("import")
def import_keys(
    daemon: Annotated[Literal["frr", "bird"], typer.Argument(metavar="frr|bird", hidden=True)],
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="The chain's name, if there is only one.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what was found, and change nothing.")
    ] = False,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
) -> None:
    """Take over the keys of the FRR or BIRD beside a node, with no change to what it sends."""
    from keyturn_common.text import printable

    given = {"daemon": daemon, "dry-run": dry_run} | ({} if chain is None else {"key-chain": chain})
    with tool_errors():
        output = reach(directory, url, user, cacert).call("keyturn-daemons", "import-keys", given)
    for note in output.get("note", ()):
        print(printable(note))


COMMANDS = {"key": key}
