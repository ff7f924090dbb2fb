"""What the commands for the owner of a node's directory share."""

import getpass
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from keyturn.cli.failure import Failure
from keyturn_common.files import UnreadableFile, decode

Directory = Annotated[
    Path, typer.Option("--dir", metavar="DIR", help="The node's directory. It may be running.")
]
StorageKey = Annotated[
    Path | None, typer.Option(metavar="FILE", help="The storage key, if it is not in DIR.")
]

OneSecret = Annotated[
    str | None,
    typer.Option("--secret-file", metavar="FILE", help="The key's secret. - is standard input."),
]
SecretOut = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Write the secret here, for another node.")
]
_LONGEST_LINE = 4096


@contextmanager
def owner_errors() -> Iterator[None]:
    from keyturn.admin.place import AdminError
    from keyturn.datastore.store import StoreError
    from keyturn.engine.errors import SchemaError, YangError
    from keyturn.rollover.errors import FleetError
    from keyturn.security.files import DirectoryError

    try:
        yield
    except (AdminError, DirectoryError, FleetError, SchemaError, StoreError) as error:
        raise Failure(str(error)) from None
    except YangError as error:
        raise Failure(error.message) from None


def read_secret(what: str, *, twice: bool) -> str:
    """Ask on the terminal, or else take the first line of standard input."""
    try:
        if not sys.stdin:
            secret = ""
        elif sys.stdin.isatty():
            secret = getpass.getpass(f"{what.capitalize()}: ")
            if twice and secret != getpass.getpass("Again: "):
                raise Failure(f"the two {what}s differ")
        else:
            secret = decode(sys.stdin.buffer.readline(_LONGEST_LINE), what).rstrip("\r\n")
    except (UnicodeError, UnreadableFile):
        raise Failure(f"the {what} is not UTF-8 text") from None
    if not secret:
        raise Failure(f"no {what} was given. Type it, or send it on standard input.", 2)
    return secret
