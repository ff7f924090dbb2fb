"""`keyturn status` and `keyturn report`."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from keyturn.cli import times
from keyturn.cli.fleet_console import Console
from keyturn.cli.fleet_options import Inventory, Json, Limit, Skip, Workers


def status(
    inventory: Inventory,
    chain: Annotated[str | None, typer.Option(metavar="NAME", help="Only its uses.")] = None,
    max_age: Annotated[
        str | None, typer.Option(metavar="DAYS", help="Count an older key as a problem.")
    ] = None,
    is_whole: Annotated[
        bool, typer.Option("--all", help="A row for each use, however many there are.")
    ] = False,
    limit: Limit = None,
    skip: Skip = None,
    workers: Workers = 32,
    as_json: Json = False,
) -> None:
    """Show what every node signs with, problems first.

    Exit status: 0 no problem, 1 problems, 2 the inventory or an option is wrong.
    """
    from keyturn.rollover.auditing.status_lines import status_json, status_lines

    oldest = None if max_age is None else times.seconds(max_age, "--max-age", "d")
    console = Console(as_json, audits=True)
    with console.fleet(inventory, limit, skip, workers, 0) as fleet:
        found = fleet.status(chain, max_age=oldest)
    if as_json:
        console.print_json(status_json(found))
    else:
        console.say(status_lines(found, is_whole))
    raise typer.Exit(0 if found.ok else 1)


def report(
    inventory: Inventory,
    since: Annotated[str, typer.Option(metavar="SPAN", help="How far to look back.")] = "365d",
    max_age: Annotated[
        str, typer.Option(metavar="SPAN", help="How long a key may be sent.")
    ] = "180d",
    form: Annotated[Literal["json", "csv", "html"], typer.Option("--format")] = "json",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", metavar="FILE", help="Write it here.")
    ] = None,
    limit: Limit = None,
    workers: Workers = 32,
) -> None:
    """Give an auditor the life of every key, from the nodes' own histories.

    Exit status: 0, or 1 if a key was sent for too long or a node did not answer.
    """
    from keyturn.rollover.auditing.report_formats import FORMATS

    span, oldest = times.seconds(since, "--since", "d"), times.seconds(max_age, "--max-age", "d")
    if not span:
        raise typer.BadParameter("It must be more than nothing.", param_hint="--since")
    with Console(as_json=True, audits=True).fleet(inventory, limit, None, workers, 0) as fleet:
        made = fleet.report(since=span, max_age=oldest)
    content = FORMATS[form](made).encode()
    if output:
        output.write_bytes(content)
    else:
        typer.echo(content, nl=False)
    raise typer.Exit(int(bool(made.breaches or made.silent)))


COMMANDS = {"status": status, "report": report}
