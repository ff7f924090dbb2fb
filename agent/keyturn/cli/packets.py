"""`keyturn decode` and `keyturn trace`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keyturn.cli.failure import Failure

if TYPE_CHECKING:
    from keyturn_datapath.keychain import KeyChain


def _chains_in(file: Path, key_encryption_key: Path | None) -> list["KeyChain"]:
    from keyturn.lab.errors import LabError
    from keyturn.lab.reader import read_keys
    from keyturn.tools.chain_file import OtherFormat, read_chains
    from keyturn_datapath.keychain import KeyChain

    try:
        chains = list(read_chains(file, key_encryption_key).values())
    except OtherFormat as other:
        try:
            chains = [KeyChain.of(file.name, read_keys(file))]
        except LabError as error:
            raise Failure(f"{other} As a topology file: {error}") from None
    if not any(key.can_sign for chain in chains for key in chain.keys.values()):
        raise Failure(
            f"{file} holds no secret. A node gives them out only in a read of its configuration: "
            "get-config, or a GET with content=config."
        )
    return chains


def decode(
    capture: Annotated[
        Path,
        typer.Argument(metavar="FILE", help="A pcap or pcapng capture, or - for standard input."),
    ],
    keys: Annotated[
        list[Path] | None,
        typer.Option(
            "--keys",
            "--key-file",
            "-k",
            metavar="FILE",
            help="A key file: key chains in JSON or XML, or a topology file. May be repeated.",
        ),
    ] = None,
    key_encryption_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For secrets under aes-key-wrap.")
    ] = None,
    port: Annotated[
        list[int] | None,
        typer.Option(
            metavar="N", min=1, max=65535, help="Take all UDP to this port for RIFT, even junk."
        ),
    ] = None,
    failed: Annotated[
        bool, typer.Option("--failed", help="Only packets that are malformed or do not verify.")
    ] = False,
    verbose: Annotated[
        bool, typer.Option("--verbose", "-v", help="Also print each packet's content.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON array.")] = False,
) -> None:
    """List the RIFT packets in a capture, with the key that verifies each or why none does."""
    from keyturn.tools.decode.command import print_capture
    from keyturn.tools.errors import ToolError

    try:
        chains = (
            [c for file in keys for c in _chains_in(file, key_encryption_key)] if keys else None
        )
        print_capture(
            capture, chains, port or (), only_failed=failed, verbose=verbose, as_json=as_json
        )
    except ToolError as error:
        raise Failure(str(error)) from None


def trace(
    logs: Annotated[
        list[Path],
        typer.Argument(metavar="LOG...", help="Debug logs of nodes, or a lab's directory."),
    ],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="Where the HTML goes. Default: standard output, or trace.html on a terminal.",
        ),
    ] = None,
    since: Annotated[
        str | None, typer.Option(metavar="TIME", help="Start here, as 2030-01-31T12:00:00Z.")
    ] = None,
    until: Annotated[str | None, typer.Option(metavar="TIME", help="End here.")] = None,
) -> None:
    """Draw nodes' debug logs as one message sequence chart, with losses and refusals marked."""
    from keyturn.tools.errors import ToolError
    from keyturn.tools.trace.command import write_chart

    if output is None and sys.stdout.isatty():
        output = Path("trace.html")
    try:
        summary = write_chart(logs, None if str(output) == "-" else output, since, until)
    except ToolError as error:
        raise Failure(str(error)) from None
    print(summary, file=sys.stderr)


COMMANDS = {"decode": decode, "trace": trace}
