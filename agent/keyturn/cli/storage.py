"""`keyturn backup`, `keyturn restore` and `keyturn storage-key`."""

from pathlib import Path
from typing import Annotated

import typer

from keyturn.cli.failure import Failure
from keyturn.cli.owner import Directory, StorageKey, owner_errors, read_secret

storage_keys = typer.Typer(
    help="Manage the key that encrypts a node's store.", no_args_is_help=True
)

_File = Annotated[Path, typer.Argument(metavar="FILE", help="The backup.")]


def backup(
    file: _File,
    directory: Directory,
    passphrase: Annotated[
        bool,
        typer.Option(
            "--passphrase",
            help="Lock it with a passphrase, asked for or read from standard input, which is then"
            " all that a restore needs. Without this, it is locked with the storage key.",
        ),
    ] = False,
    storage_key: StorageKey = None,
) -> None:
    """Write a node's configuration, identity and audit log to one encrypted file."""
    from keyturn.admin.backup import back_up
    from keyturn.admin.place import Place

    place = Place(directory, storage_key)
    with owner_errors():
        back_up(place, file, read_secret("passphrase", twice=True) if passphrase else None)
    needs = "the passphrase" if passphrase else f"the storage key: keep a copy of {place.key_file}"
    print(f"Wrote {file}. Restoring it needs {needs}.")


def restore(
    file: _File,
    directory: Annotated[
        Path, typer.Option("--dir", metavar="DIR", help="A new or empty directory.")
    ],
    storage_key: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="The node's storage key when the backup was made."),
    ] = None,
) -> None:
    """Make a node's directory from a backup.

    A passphrase, if the backup has one, is asked for, or read from standard input.
    """
    from keyturn.admin.backup import Backup
    from keyturn.security.storage_key import read_key

    with owner_errors():
        saved = Backup(file)
        if saved.needs_passphrase:
            secret = read_secret("passphrase", twice=False).encode()
        elif storage_key:
            secret = read_key(storage_key)
        else:
            raise Failure(f"{file} is locked with its node's storage key: give --storage-key", 2)
        has_key = saved.restore(directory, secret)
    option = "" if has_key else f" --storage-key {storage_key}"
    print(f"Restored. Start the node with: keyturn serve --dir {directory}{option}")


@storage_keys.command()
def rotate(
    directory: Directory,
    storage_key: StorageKey = None,
    new_key: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE",
            help="Change to the key in this file, which is made if it is missing, and leave the"
            " old key's file as it is.",
        ),
    ] = None,
) -> None:
    """Encrypt the store under a new key, which replaces the old one in its file."""
    from keyturn.admin import rotation
    from keyturn.admin.place import Place

    place = Place(directory, storage_key)
    with owner_errors():
        if new_key:
            rotation.rotate_to(place, new_key)
            print(f"From now on, the node starts only with the storage key in {new_key}.")
        else:
            rotation.rotate(place)
            print(f"The new storage key is in {place.key_file}.")
    print("Backups without a passphrase still need the old key: make a new backup.")


COMMANDS = {"backup": backup, "restore": restore, "storage-key": storage_keys}
