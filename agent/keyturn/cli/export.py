"""`keyturn export`."""

import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from keyturn.cli.failure import Failure
from keyturn.cli.reach import Certificate, Directory, Url, User, reach, tool_errors

if TYPE_CHECKING:
    from keyturn_datapath.keychain import KeyChain


def export(
    target: Annotated[
        Literal["frr", "bird", "openconfig", "junos"],
        typer.Argument(metavar="frr|bird|openconfig|junos", hidden=True),
    ],
    chain: Annotated[
        str | None, typer.Option(metavar="NAME", help="The chain, if there are several.")
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Read the chain from XML or JSON, not from a node."),
    ] = None,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    key_encryption_key: Annotated[
        Path | None, typer.Option(metavar="FILE", help="For secrets under aes-key-wrap.")
    ] = None,
    timezone: Annotated[
        str | None,
        typer.Option(
            metavar="ZONE",
            help="The router's: Europe/Paris, UTC or +05:30. Default: this machine's.",
        ),
    ] = None,
    openssl: Annotated[
        bool,
        typer.Option("--openssl", help="The FRR was built with OpenSSL, and has more algorithms."),
    ] = False,
    since: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Also delete the keys that only this earlier export has."
        ),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Replace this file, unless the chain is refused."
        ),
    ] = None,
) -> None:
    """Write a key chain, secrets included, for another router."""
    from keyturn.tools.chain_file import read_chains
    from keyturn.tools.export.bird import for_bird
    from keyturn.tools.export.clock import time_zone
    from keyturn.tools.export.frr import for_frr
    from keyturn.tools.export.source import choose_chain, configured_chains
    from keyturn_common.files import MIB, read_text

    if [config, directory, url].count(None) != 2:
        raise Failure("Name the source with one of --dir DIR, --url URL and --config FILE.", 2)
    with tool_errors(), time_zone(timezone):
        if config is not None:
            chains = read_chains(config, key_encryption_key)
        else:
            wrapping_key = key_encryption_key or (directory and directory / "key-encryption.key")
            chains = configured_chains(reach(directory, url, user, cacert), wrapping_key)
        chosen, now = choose_chain(chains, chain), time.time()
        earlier = read_text(since, 16 * MIB) if since else ""
        if target in ("frr", "bird"):
            draft = (
                for_frr(chosen, now, openssl, earlier) if target == "frr" else for_bird(chosen, now)
            )
            text, warnings = draft.text(), draft.warnings
        elif since or timezone or openssl:
            raise Failure("--since, --timezone and --openssl are for frr and bird.", 2)
        else:
            text, warnings = _for_a_vendor(target, chosen)
    # Secrets are octets, which the terminal's encoding must not change.
    content = text.encode()
    for warning in warnings:
        print(f"keyturn: warning: {warning}", file=sys.stderr)
    if output is None or str(output) == "-":
        typer.echo(content, nl=False)
    else:
        _replace(output, content)


def _for_a_vendor(target: str, chain: "KeyChain") -> tuple[str, list[str]]:
    from keyturn.rollover.drivers.exporting import exported
    from keyturn.rollover.errors import FleetError

    try:
        return exported(target, chain)
    except FleetError as error:
        raise Failure(str(error)) from None


def _replace(file: Path, content: bytes) -> None:
    """A new file is private. One that exists keeps its owner and mode, for its router to read."""
    from keyturn.security.files import DirectoryError, write_file

    if file.exists() and not file.is_file():
        raise Failure(f"{file} is not a regular file.")
    file = file.resolve()
    mode = file.stat().st_mode & 0o777 if file.exists() else 0o600
    try:
        write_file(file, content)
    except DirectoryError as error:
        raise Failure(str(error)) from None
    file.chmod(mode)


COMMANDS = {"export": export}
