"""`keyturn rollover`, `keyturn sync` and `keyturn audit`."""

from pathlib import Path
from typing import Annotated

import typer

from keyturn.cli import times
from keyturn.cli.fleet_console import Console
from keyturn.cli.fleet_options import (
    DryRun,
    Inventory,
    Json,
    Limit,
    LockWait,
    SecretFile,
    Skip,
    StorePolicy,
    Timeout,
    Workers,
    Yes,
)


def rollover(
    inventory: Inventory,
    chain: Annotated[str | None, typer.Option(metavar="NAME", help="The key chain.")] = None,
    dry_run: DryRun = False,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="TIME", help="Stage a switch for 2030-01-31T02:00:00Z or +10m, and return."
        ),
    ] = None,
    yes: Yes = False,
    limit: Limit = None,
    skip: Skip = None,
    secret_file: SecretFile = None,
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
    take_over: Annotated[
        bool, typer.Option("--take-over", help="Go on where a plan for many controllers has begun.")
    ] = False,
    show_requests: Annotated[
        bool, typer.Option("--show-requests", help="Add each request to the plan, secrets masked.")
    ] = False,
    overlap: Annotated[
        str,
        typer.Option(
            metavar="SPAN", help="The most clock skew, and how long an old key outlasts --at."
        ),
    ] = "300s",
    policy: StorePolicy = None,
    timeout: Timeout = "60s",
    lock_wait: LockWait = "5s",
    workers: Workers = 32,
    as_json: Json = False,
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
            take_over=take_over,
            show_requests=show_requests,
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
            store=console.policy(policy) if policy else None,
        )
    console.finish(report)


def sync(
    hosts: Annotated[list[str], typer.Argument(metavar="HOST...", help="The nodes to update.")],
    inventory: Inventory,
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="By default, all that most nodes have.")
    ] = None,
    source: Annotated[
        str | None,
        typer.Option("--from", metavar="HOST", help="The node to follow, if the others differ."),
    ] = None,
    secret_file: SecretFile = None,
    dry_run: DryRun = False,
    yes: Yes = False,
    limit: Limit = None,
    skip: Skip = None,
    policy: StorePolicy = None,
    timeout: Timeout = "60s",
    lock_wait: LockWait = "5s",
    workers: Workers = 32,
    as_json: Json = False,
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
            store=console.policy(policy) if policy else None,
        )
    console.finish(report)


def audit(
    inventory: Inventory,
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
    limit: Limit = None,
    skip: Skip = None,
    workers: Workers = 32,
    as_json: Json = False,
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
