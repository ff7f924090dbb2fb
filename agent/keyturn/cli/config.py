"""`keyturn config`."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keyturn.cli import times
from keyturn.cli.failure import Failure
from keyturn.cli.fleet_console import Console
from keyturn.cli.fleet_options import AnyInventory, DryRun, Json, Limit, Skip, Yes
from keyturn.cli.reach import Certificate, Directory, Url, User
from keyturn.cli.targets import targets

if TYPE_CHECKING:
    from keyturn.admin.calls import Members, Nodes

config = typer.Typer(help="Keep the configuration in files, without secrets.", no_args_is_help=True)

_File = Annotated[
    Path, typer.Argument(metavar="FILE", help="With --inventory, a folder with HOST.yaml for each.")
]
_Force = Annotated[
    bool, typer.Option("--force", help="Also delete keys, unbind uses and bring logins back.")
]
_Confirm = Annotated[
    str | None,
    typer.Option(metavar="SPAN", help="Undo the change then, unless a new login has confirmed it."),
]


def _inputs(nodes: "Nodes", file: Path, is_fleet: bool) -> dict[str, "Members"]:
    from keyturn.admin.applying import file_of, input_from

    return {name: input_from(file_of(file, name) if is_fleet else file) for name in nodes.names}


def _print(compared: Mapping[str, "Members"], is_fleet: bool) -> bool:
    """Return whether anything differs."""
    console = Console(as_json=False)
    for name, output in compared.items():
        lines = output["diff"].split("\n")[:-1]
        console.say([f"{name}:"] * bool(is_fleet and lines) + lines)
        console.say((f"Note: {name}: {note}" for note in output.get("note", ())), sys.stderr)
    return any(output["diff"] for output in compared.values())


def _agrees(question: str) -> bool:
    print(f"{question} [y/N] ", end="", flush=True)
    if not (answer := sys.stdin.readline() if sys.stdin else ""):
        raise Failure("There is nobody to answer. Give --yes to go ahead.")
    return answer.strip().lower() in ("y", "yes")


def _change(
    nodes: "Nodes", inputs: Mapping[str, "Members"], asks: bool, dry_run: bool, confirm: str | None
) -> None:
    from keyturn.admin.applying import commit, compare

    timeout = None if confirm is None else max(1, round(times.seconds(confirm, "--confirm")))
    if not _print(compared := compare(nodes, inputs, "validate"), len(nodes.names) > 1):
        print("Nothing differs.")
    elif not dry_run:
        if asks and not _agrees("Apply this?"):
            raise Failure("Nothing was changed.")
        commit(nodes, inputs, compared, timeout, lambda: not asks or _agrees("Keep the change?"))
        print("Applied.")


@config.command()
def show(
    file: Annotated[
        Path | None, typer.Argument(metavar="[FILE]", help="Write it here. A folder for a fleet.")
    ] = None,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
) -> None:
    """Print the configuration as YAML."""
    from keyturn.admin.applying import answered, file_of

    if inventory and not file:
        raise Failure("Name the folder that is to get a file for each host.", 2)
    with targets((directory, url, user, cacert), (inventory, limit, skip)) as nodes:
        shown = answered(nodes.call("show-config", {name: {} for name in nodes.names}))
    if file and inventory:
        file.mkdir(parents=True, exist_ok=True)
    for name, output in shown.items():
        if file:
            (file_of(file, name) if inventory else file).write_bytes(output["text"].encode())
        else:
            typer.echo(output["text"].encode(), nl=False)


@config.command()
def diff(
    file: _File,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
) -> None:
    """Show what apply would change. Exit status: 0 nothing, 1 something, 2 it cannot tell."""
    from keyturn.admin.applying import compare

    with targets((directory, url, user, cacert), (inventory, limit, skip), 2) as nodes:
        compared = compare(nodes, _inputs(nodes, file, bool(inventory)), "diff")
    raise typer.Exit(int(_print(compared, bool(inventory))))


@config.command()
def apply(
    file: _File,
    yes: Yes = False,
    dry_run: DryRun = False,
    force: _Force = False,
    confirm: _Confirm = None,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
) -> None:
    """Make the configuration equal to a file, in one commit. Keys and users stay."""
    with targets((directory, url, user, cacert), (inventory, limit, skip)) as nodes:
        inputs = _inputs(nodes, file, bool(inventory))
        forced = {name: given | {"force": force} for name, given in inputs.items()}
        _change(nodes, forced, not yes, dry_run, confirm)


@config.command()
def rollback(
    count: Annotated[int, typer.Argument(metavar="[N]", min=1, help="How many commits.")] = 1,
    yes: Yes = False,
    dry_run: DryRun = False,
    force: _Force = False,
    confirm: _Confirm = None,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
) -> None:
    """Undo the last commits of the history, as a new commit. Keys and users stay."""
    with targets((directory, url, user, cacert), (inventory, limit, skip)) as nodes:
        inputs = {name: {"undo": count, "force": force} for name in nodes.names}
        _change(nodes, inputs, not yes, dry_run, confirm)


@config.command()
def history(
    as_json: Json = False,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
) -> None:
    """List the last commits, the latest first."""
    from keyturn.admin.applying import answered

    console = Console(as_json=False)
    with targets((directory, url, user, cacert), (inventory, limit, skip)) as nodes:
        found = answered(nodes.call("config-history", {name: {} for name in nodes.names}))
    commits = [
        {"node": name, **commit, "number": int(commit["number"])}
        for name, output in found.items()
        for commit in output.get("commit", ())
    ]
    if as_json:
        console.print_json({"commits": commits})
        return
    for each in commits:
        node, user = f"{each['node']} " * bool(inventory), each.get("user", "the node itself")
        lines = each.get("diff", "(too large to keep)\n").split("\n")[:-1]
        console.say([f"{node}{each['number']}  {each['time']}  {user}"])
        console.say(f"    {line}" for line in lines)


COMMANDS = {"config": config}
