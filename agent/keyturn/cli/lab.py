"""`keyturn import` and `keyturn lab`."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from keyturn.cli.failure import Failure

if TYPE_CHECKING:
    from keyturn.lab.topology import Topology

_File = Annotated[
    Path,
    typer.Argument(
        metavar="TOPOLOGY.yaml", help="RIFT nodes as RIFT-Python lists them, or routers."
    ),
]


@contextmanager
def _topology(file: Path) -> Iterator["Topology"]:
    from keyturn.lab.errors import LabError
    from keyturn.lab.reader import read_topology

    try:
        topology = read_topology(file)
        for warning in topology.warnings:
            print(f"keyturn: warning: {warning}", file=sys.stderr)
        yield topology
    except LabError as error:
        raise Failure(str(error)) from None


def import_node(
    file: _File,
    node: Annotated[
        str | None, typer.Option(metavar="NAME", help="The node, if the file has several.")
    ] = None,
    device: Annotated[
        str | None,
        typer.Option(
            metavar="NAME",
            help="Multicast every link on this device, as RIFT-Python does with a file of several "
            "nodes. Without it, the links of such a file are unicast on loopback.",
        ),
    ] = None,
) -> None:
    """Print one node of a topology file as JSON for `serve --config`, secrets included."""
    from keyturn.lab.configuration import configuration_of
    from keyturn.lab.transports import as_in_the_file

    with _topology(file) as topology:
        configuration = configuration_of(topology.node(node), as_in_the_file(topology, device))
    print(json.dumps(configuration, indent=2))


def lab(
    file: _File,
    directory: Annotated[
        Path,
        typer.Option("--dir", metavar="DIR", help="For the nodes, their logs and the inventory."),
    ],
    netns: Annotated[
        bool,
        typer.Option(
            "--netns", help="Give each node a network namespace, and forward traffic. Needs root."
        ),
    ] = False,
    log_level: Annotated[
        Literal["debug", "info", "warning", "error"],
        typer.Option(case_sensitive=False, help="The nodes' log level; `trace` needs debug."),
    ] = "info",
    daemons: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Run the FRR and BIRD of packages unpacked here."),
    ] = None,
) -> None:
    """Run every node of a topology file on this machine, until interrupted."""
    from keyturn.lab.errors import LabError
    from keyturn.lab.router_lab import has_routers, run_routers
    from keyturn.lab.runner import run_lab

    def say(line: str) -> None:
        # A script may stop reading after the ready line, which is no reason to end the lab.
        with suppress(OSError):
            print(line, flush=True)

    if has_routers(file):
        try:
            return run_routers(file, directory, daemons, say)
        except LabError as error:
            raise Failure(str(error)) from None
    with _topology(file) as topology:
        return run_lab(topology, directory, netns=netns, log_level=log_level, say=say)


COMMANDS = {"import": import_node, "lab": lab}
