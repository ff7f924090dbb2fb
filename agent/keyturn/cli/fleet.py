"""`keyturn rollover`, `keyturn sync` and `keyturn audit`."""

from pathlib import Path
from typing import Annotated

import typer

from keyturn.cli import times
from keyturn.cli.fleet_console import Console

_Inventory = Annotated[
    Path,
    typer.Option("--inventory", "-i", metavar="FILE", help="An Ansible inventory, YAML or INI."),
]
_Limit = Annotated[
    str | None,
    typer.Option("--limit", "-l", metavar="PATTERN", help="Only these hosts or groups."),
]
_Skip = Annotated[
    list[str] | None, typer.Option(metavar="HOST", help="Leave out a host that is down.")
]
_DryRun = Annotated[
    bool, typer.Option("--dry-run", help="Print the plan for each node, and change nothing.")
]
_Yes = Annotated[bool, typer.Option("--yes", "-y", help="Ask no question.")]
_Json = Annotated[bool, typer.Option("--json", help="Print a report as JSON.")]
_SecretFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="Secrets to use, one a line. - is standard input."),
]
_Timeout = Annotated[
    str, typer.Option(metavar="SPAN", help="How long to wait for the old key to go out of use.")
]
_LockWait = Annotated[
    str, typer.Option(metavar="SPAN", help="How long to wait for a lock that another holds.")
]
_Workers = Annotated[
    int, typer.Option(metavar="N", min=1, max=1024, help="How many nodes to talk to at once.")
]


def rollover(
    inventory: _Inventory,
    chain: Annotated[str | None, typer.Option(metavar="NAME", help="The key chain.")] = None,
    dry_run: _DryRun = False,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Stage a switch for 2030-01-31T02:00:00Z or +10m, and return."
        ),
    ] = None,
    yes: _Yes = False,
    limit: _Limit = None,
    skip: _Skip = None,
    secret_file: _SecretFile = None,
    secret_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Keep the new secrets in this file.")
    ] = None,
    algorithm: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, that of the key replaced.")
    ] = None,
    secret_length: Annotated[
        int | None,
        typer.Option(metavar="N", help="By default, the most up to 43 that fits every use."),
    ] = None,
    everything: Annotated[
        bool,
        typer.Option("--all", help="Leave no key as it is, of --chain or else of any chain."),
    ] = False,
    create: Annotated[
        bool, typer.Option("--create", help="Make a chain that no node has.")
    ] = False,
    allow_reset: Annotated[
        bool, typer.Option("--allow-reset", help="Also roll what cannot be rolled without a hit.")
    ] = False,
    abort: Annotated[
        bool, typer.Option("--abort", help="Withdraw a new key that nobody sends yet.")
    ] = False,
    revoke: Annotated[
        int | None,
        typer.Option(metavar="ID", min=0, help="Get rid of this key and its secret, now."),
    ] = None,
    authenticate: Annotated[
        bool, typer.Option("--authenticate", help="Also sign what is still sent unsigned.")
    ] = False,
    overlap: Annotated[
        str,
        typer.Option(
            metavar="SPAN", help="The most clock skew, and how long an old key outlasts --at."
        ),
    ] = "300s",
    timeout: _Timeout = "60s",
    lock_wait: _LockWait = "5s",
    workers: _Workers = 32,
    as_json: _Json = False,
) -> None:
    """Replace a chain's keys on a whole fleet, and lose no adjacency.

    Exit status: 0 done, 1 refused before any change, 3 stopped part-way (run it again).
    """
    if chain is None and not everything:
        raise typer.BadParameter("Name a key chain, or give --all.", param_hint="--chain")
    when = None if at is None else times.instant(at, "--at")
    margin, patience = times.seconds(overlap, "--overlap"), times.seconds(timeout, "--timeout")
    wait = times.seconds(lock_wait, "--lock-wait")
    console = Console(as_json)
    with console.fleet(inventory, limit, skip, workers, wait) as fleet:
        report = fleet.rollover(
            chain,
            secrets=console.secrets(secret_file),
            algorithm=algorithm,
            secret_length=secret_length,
            everything=everything,
            create=create,
            allow_reset=allow_reset,
            at=when,
            overlap=int(margin),
            revoke=revoke,
            abort=abort,
            authenticate=authenticate,
            secret_out=secret_out,
            dry_run=dry_run,
            timeout=patience,
            confirm=None if yes else console.confirm,
            watcher=console.progress,
        )
    console.finish(report)


def sync(
    hosts: Annotated[list[str], typer.Argument(metavar="HOST...", help="The nodes to update.")],
    inventory: _Inventory,
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, all that most nodes have.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="HOST", help="The node to follow, if the others differ."),
    ] = None,
    secret_file: _SecretFile = None,
    dry_run: _DryRun = False,
    yes: _Yes = False,
    limit: _Limit = None,
    skip: _Skip = None,
    timeout: _Timeout = "60s",
    lock_wait: _LockWait = "5s",
    workers: _Workers = 32,
    as_json: _Json = False,
) -> None:
    """Bring a new, replaced or skipped node up to the fleet's key chains.

    Exit status: 0 done, 1 refused before any change, 3 stopped part-way (run it again).
    """
    patience, wait = times.seconds(timeout, "--timeout"), times.seconds(lock_wait, "--lock-wait")
    console = Console(as_json)
    with console.fleet(inventory, limit, skip, workers, wait) as fleet:
        report = fleet.sync(
            *hosts,
            chain=chain,
            source=source,
            secrets=console.known_secrets(secret_file),
            dry_run=dry_run,
            timeout=patience,
            confirm=console.confirm if console.interactive and not yes else None,
            watcher=console.progress,
        )
    console.finish(report)


def audit(
    inventory: _Inventory,
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, every key chain.")
    ] = None,
    max_age: Annotated[
        str | None,
        typer.Option(metavar="DAYS", help="Report keys that are, or will be, sent for longer."),
    ] = None,
    horizon: Annotated[
        str, typer.Option(metavar="DAYS", help="Report a last key that expires within this.")
    ] = "30d",
    limit: _Limit = None,
    skip: _Skip = None,
    workers: _Workers = 32,
    as_json: _Json = False,
) -> None:
    """Check the schedules, keys and agreement of a fleet.

    Exit status: 0 no finding, 1 findings, 2 the inventory or an option is wrong.
    """
    oldest, ahead = (
        None if max_age is None else times.seconds(max_age, "--max-age", "d"),
        times.seconds(horizon, "--horizon", "d"),
    )
    console = Console(as_json, audits=True)
    with console.fleet(inventory, limit, skip, workers, 0) as fleet:
        result = fleet.audit(chain, max_age=oldest, horizon=ahead)
    console.finish_audit(result)


COMMANDS = {"rollover": rollover, "sync": sync, "audit": audit}
