"""`keyturn user`."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keyturn.cli.owner import Directory, StorageKey, owner_errors, read_secret

if TYPE_CHECKING:
    from keyturn.admin.accounts import Accounts

user = typer.Typer(
    help="Add and remove users, and replace a lost password, as the owner of a node's directory.",
    no_args_is_help=True,
)

_Name = Annotated[str, typer.Argument(metavar="NAME", help="The user.")]
_Modules = Annotated[
    list[Path] | None,
    typer.Option(metavar="DIR", help="As for serve. Needed only while the node is stopped."),
]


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
    directory: Directory,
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
    storage_key: StorageKey = None,
    yang_dir: _Modules = None,
) -> None:
    """Add a user.

    Unless a key or certificate is given, a password is asked for, or read from standard input.
    """
    from keyturn.security.defaults import MONITORS

    groups = group or [MONITORS]
    with _accounts(directory, storage_key, yang_dir) as accounts:
        accounts.check_new(name, groups)
        secret = None if ssh_key or certificate else read_secret("password", twice=True)
        accounts.add(name, groups, secret, ssh_key or (), certificate)
    print(f"Added {name} to {', '.join(groups)}.")


@user.command()
def password(
    name: _Name, directory: Directory, storage_key: StorageKey = None, yang_dir: _Modules = None
) -> None:
    """Set a user's password. This also recovers a lost admin password.

    The new one is asked for, or read from standard input.
    """
    from keyturn.security.defaults import ADMIN, PASSWORD_FILE

    with _accounts(directory, storage_key, yang_dir) as accounts:
        accounts.get(name)
        accounts.set_password(name, read_secret("password", twice=True))
    if name == ADMIN:
        (directory / PASSWORD_FILE).unlink(missing_ok=True)
    print("The password is changed.")


@user.command()
def remove(
    name: _Name, directory: Directory, storage_key: StorageKey = None, yang_dir: _Modules = None
) -> None:
    """Remove a user, and end their sessions."""
    with _accounts(directory, storage_key, yang_dir) as accounts:
        accounts.remove(name)
    print("The user is removed.")


COMMANDS = {"user": user}
