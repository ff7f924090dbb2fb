"""`keyturn key`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from keyturn.cli import times
from keyturn.cli.failure import Failure
from keyturn.cli.owner import OneSecret, SecretOut, owner_errors
from keyturn.cli.reach import Certificate, Directory, Url, User, reach, tool_errors

if TYPE_CHECKING:
    from keyturn.admin.keys import Chain

key = typer.Typer(help="Work on the keys of one node.", no_args_is_help=True)


_Chain = Annotated[str, typer.Argument(metavar="CHAIN")]
_Id = Annotated[int, typer.Argument(metavar="ID", min=0)]


@contextmanager
def _chain(
    name: str, directory: Path | None, url: str | None, user: str, cacert: Path | None
) -> Iterator["Chain"]:
    from keyturn.admin.keys import Chain, NotRunning, Reached
    from keyturn.tools.client import NoAnswer

    with owner_errors(), tool_errors():
        try:
            chain = Chain(Reached(reach(directory, url, user, cacert)), name)
        except NoAnswer:
            if directory is None:
                raise
            chain = Chain(NotRunning(directory), name)
        yield chain


@key.command()
def add(
    chain: _Chain,
    generate: Annotated[bool, typer.Option("--generate", help="Make a random secret.")] = False,
    secret_file: OneSecret = None,
    secret_out: SecretOut = None,
    key_id: Annotated[
        int | None, typer.Option("--id", metavar="ID", min=0, help="By default, the next.")
    ] = None,
    algorithm: Annotated[str, typer.Option(metavar="NAME")] = "hmac-sha-256",
    send_from: Annotated[
        str | None, typer.Option(metavar="TIME", help="A time with its zone, or such as +12h.")
    ] = None,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
) -> None:
    """Add a key, and its chain if need be.

    Without --send-from, a chain's first key is sent at once and any other is only accepted.
    """
    from keyturn.admin.keys import secret_for

    if generate == bool(secret_file):
        raise Failure("Give either --generate or --secret-file FILE.", 2)
    start = times.instant(send_from, "--send-from").timestamp() // 1 if send_from else None
    with _chain(chain, directory, url, user, cacert) as found:
        secret = partial(secret_for, algorithm, secret_file, secret_out)
        added = found.add(key_id, algorithm, secret, start)
    print(f"Added key {added}{', which is accepted and not sent' * bool(found.ids and not start)}.")


@key.command("list")
def list_keys(
    chain: Annotated[str | None, typer.Argument(metavar="[CHAIN]")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
) -> None:
    """Show a running node's keys, with check values in place of secrets."""
    from keyturn.tools.show.chains import key_list

    with tool_errors():
        found = key_list(reach(directory, url, user, cacert), chain)
    print(*([json.dumps(found.data, indent=2)] if as_json else found.lines), sep="\n")


@key.command()
def revoke(
    chain: _Chain,
    key_id: _Id,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
) -> None:
    """Stop sending and accepting a key at once, even if adjacencies go down.

    `keyturn rollover --revoke` replaces a key on a fleet and loses none.
    """
    with _chain(chain, directory, url, user, cacert) as found:
        found.revoke(key_id)
    print(f"Revoked key {key_id}.")


@key.command()
def remove(
    chain: _Chain,
    key_id: _Id,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
) -> None:
    """Delete a key. The node refuses while a neighbor signs with it."""
    with _chain(chain, directory, url, user, cacert) as found:
        found.remove(key_id)
    print(f"Removed key {key_id}.")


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
