"""`keyturn user`."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keyturn.cli.failure import Failure
from keyturn.cli.fleet_console import Console
from keyturn.cli.fleet_options import AnyInventory, Limit, Skip
from keyturn.cli.owner import Directory, StorageKey, owner_errors, read_secret

if TYPE_CHECKING:
    from keyturn.admin.accounts import Accounts
    from keyturn.admin.remote import Change

user = typer.Typer(
    help="Add and remove users and set passwords, on one node or on a fleet.",
    no_args_is_help=True,
)

_Name = Annotated[str, typer.Argument(metavar="NAME", help="The user.")]
_Modules = Annotated[
    list[Path] | None,
    typer.Option(metavar="DIR", help="As for serve. Needed only while the node is stopped."),
]


_Directory = Annotated[
    Path | None,
    typer.Option("--dir", metavar="DIR", help="The node's directory. It may be running."),
]


def _on_fleet(
    inventory: Path, limit: str | None, skip: list[str] | None, change: "Change", done: str
) -> None:
    from keyturn.admin.remote import change_users
    from keyturn.rollover.errors import FleetError, listed

    console = Console(as_json=False, audits=True)
    with console.fleet(inventory, limit, skip, 32, 5) as fleet:
        try:
            changed = change_users(fleet, change)
        except FleetError as error:
            console.say((f"keyturn: {reason}" for reason in error.reasons), sys.stderr)
            raise typer.Exit(1) from None
        if others := listed(host.name for host in fleet.hosts if host.name not in changed):
            console.warn(f"{others}: not a keyturn node, so its users are as they were.")
    console.say([f"{done} on {sum(changed.values())} of {len(changed)} nodes."])


def _one(directory: Path | None, inventory: Path | None) -> Path:
    if directory is None or inventory is not None:
        raise Failure("Give either --dir DIR or --inventory FILE.", 2)
    return directory


@contextmanager
def _accounts(
    directory: Path, storage_key: Path | None, yang_dir: list[Path] | None
) -> Iterator["Accounts"]:
    from keyturn.admin.accounts import Accounts
    from keyturn.admin.nodes import own_node
    from keyturn.admin.place import Place

    with owner_errors(), own_node(Place(directory, storage_key, tuple(yang_dir or ()))) as node:
        yield Accounts(node)


@user.command("list")
def list_users(
    directory: Directory,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    storage_key: StorageKey = None,
    yang_dir: _Modules = None,
) -> None:
    """Show the users, their groups, and how they log in."""
    from keyturn_common.tables import table

    with _accounts(directory, storage_key, yang_dir) as accounts:
        found = accounts.all()
    if as_json:
        entries = [{k.replace("_", "-"): v for k, v in asdict(one).items()} for one in found]
        print(json.dumps(entries, indent=2))
        return
    rows = [
        (u.name, ", ".join(u.groups), "yes" if u.password else "no", u.ssh_keys, u.certificates)
        for u in found
    ]
    print(*table(("User", "Groups", "Password", "SSH keys", "Certificates"), rows), sep="\n")


@user.command()
def add(
    name: _Name,
    directory: _Directory = None,
    group: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="administrators, key-operators, monitors (the default), or a group of your own."
            " May be repeated.",
        ),
    ] = None,
    ssh_key: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A .pub file, for NETCONF. May be repeated."),
    ] = None,
    certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A TLS client certificate, for RESTCONF.")
    ] = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
    storage_key: StorageKey = None,
    yang_dir: _Modules = None,
) -> None:
    """Add a user.

    Unless a key or certificate is given, a password is asked for, or read from standard input.
    """
    from keyturn.security.defaults import MONITORS

    groups = group or [MONITORS]
    if inventory and not directory:
        given = None if ssh_key or certificate else read_secret("password", twice=True)

        def add_if_missing(accounts: "Accounts") -> None:
            if name not in accounts or {*accounts.get(name).groups} != {*groups}:
                accounts.check_new(name, groups)
                accounts.add(name, groups, given, ssh_key or (), certificate)

        done = "Added the user, where there was none of that name,"
        _on_fleet(inventory, limit, skip, add_if_missing, done)
        return
    with _accounts(_one(directory, inventory), storage_key, yang_dir) as accounts:
        accounts.check_new(name, groups)
        secret = None if ssh_key or certificate else read_secret("password", twice=True)
        accounts.add(name, groups, secret, ssh_key or (), certificate)
    print(f"Added {name} to {', '.join(groups)}.")


@user.command()
def password(
    name: _Name,
    directory: _Directory = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
    storage_key: StorageKey = None,
    yang_dir: _Modules = None,
) -> None:
    """Set a user's password. This also recovers a lost admin password.

    The new one is asked for, or read from standard input.
    """
    from keyturn.security.defaults import ADMIN, PASSWORD_FILE

    if inventory and not directory:
        given, done = read_secret("password", twice=True), "Changed the password"
        _on_fleet(inventory, limit, skip, lambda it: it.set_password(name, given), done)
        return
    with _accounts(_one(directory, inventory), storage_key, yang_dir) as accounts:
        accounts.get(name)
        accounts.set_password(name, read_secret("password", twice=True))
    if directory and name == ADMIN:
        (directory / PASSWORD_FILE).unlink(missing_ok=True)
    print("The password is changed.")


@user.command()
def remove(
    name: _Name,
    directory: _Directory = None,
    inventory: AnyInventory = None,
    limit: Limit = None,
    skip: Skip = None,
    storage_key: StorageKey = None,
    yang_dir: _Modules = None,
) -> None:
    """Remove a user, and end their sessions."""
    if inventory and not directory:

        def remove_if_there(accounts: "Accounts") -> None:
            if name in accounts:
                accounts.remove(name)

        _on_fleet(inventory, limit, skip, remove_if_there, "Removed the user")
        return
    with _accounts(_one(directory, inventory), storage_key, yang_dir) as accounts:
        accounts.remove(name)
    print("The user is removed.")


COMMANDS = {"user": user}
