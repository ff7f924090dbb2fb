"""`keyturn rotate`."""

import sys
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keyturn.cli import times
from keyturn.cli.failure import Failure
from keyturn.cli.fleet_console import Console
from keyturn.cli.fleet_options import Inventory, Json, LockWait, Skip, Workers

if TYPE_CHECKING:
    from keyturn.rollover.rotation.metrics import RotationMetrics
    from keyturn.rollover.rotation.passes import Rotation


def rotate(
    inventory: Inventory,
    policy_file: Annotated[
        Path, typer.Option("--policy", metavar="FILE", help="Each chain's max-age, in YAML.")
    ],
    once: Annotated[bool, typer.Option("--once", help="Make one pass, and exit.")] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what happens next, and show the coming year.")
    ] = False,
    metrics_port: Annotated[
        int | None, typer.Option(metavar="PORT", min=0, max=65535, help="Serve metrics here.")
    ] = None,
    metrics_address: Annotated[str, typer.Option(metavar="ADDRESS")] = "127.0.0.1",
    skip: Skip = None,
    lock_wait: LockWait = "5s",
    workers: Workers = 32,
    as_json: Json = False,
) -> None:
    """Roll keys whenever a policy says so, until stopped.

    Exit status of --once: 0 nothing was due or all was done, 1 a key could not be rolled,
    2 the policy is wrong, 3 stopped part-way.
    """
    from keyturn.rollover import Fleet, Policy
    from keyturn.rollover.rotation import output
    from keyturn.rollover.rotation.service import Service

    console, wait = Console(as_json), times.seconds(lock_wait, "--lock-wait")
    if not (policy := console.policy(policy_file)).rules:
        raise Failure(f"{policy_file} has no chains.", 2)
    for warning in policy.warnings:
        console.warn(warning)

    def show(rotation: "Rotation") -> None:
        console.say((f"keyturn: {rotation.chain}: {it}" for it in rotation.errors), sys.stderr)
        console.say(output.lines(rotation, shows_year=dry_run))

    def open_fleet(policy: Policy) -> Fleet:
        opened = partial(Fleet.from_inventory, skip=skip or (), workers=workers, lock_wait=wait)
        return opened(inventory, policy=policy)

    with console.fleet(inventory, None, skip, workers, wait, policy) as fleet:
        if not (once or dry_run):
            service = Service(policy_file, policy, open_fleet, console.progress, show, console.warn)
            if metrics_port is not None:
                console.say([_serve(service.metrics, metrics_address, metrics_port)])
            with suppress(KeyboardInterrupt):
                service.run(fleet)
            return
        found = []
        for each in fleet.rotations(policy, dry_run=dry_run, watcher=console.progress):
            found.append(each if dry_run else each.notified())
            show(found[-1])
    codes = (each.exit_code for each in found if not dry_run or each.errors)
    if as_json:
        console.print_json(
            {"chains": list(map(output.as_json, found)), "warnings": policy.warnings}
        )
    raise typer.Exit(max(codes, default=0))


def _serve(metrics: "RotationMetrics", address: str, port: int) -> str:
    from prometheus_client import CollectorRegistry, start_http_server

    (registry := CollectorRegistry()).register(metrics)
    try:
        server, _ = start_http_server(port, address, registry)
    except OSError as error:
        raise Failure(f"cannot serve metrics on {address}:{port}: {error.strerror}") from None
    return f"Metrics are at http://{address}:{server.server_port}/metrics"


COMMANDS = {"rotate": rotate}
