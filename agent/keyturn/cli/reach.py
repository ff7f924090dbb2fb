"""The options by which a command reaches a node, and how a tool's errors reach the user."""

import getpass
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from keyturn.cli.failure import Failure

if TYPE_CHECKING:
    from keyturn.tools.client import Client

Directory = Annotated[
    Path | None,
    typer.Option(
        "--dir", metavar="DIR", help="A node on this machine. Its owner needs no password."
    ),
]
Url = Annotated[
    str | None,
    typer.Option(
        "--url",
        metavar="URL",
        help="A node's HTTPS address. The password is KEYTURN_PASSWORD, or is asked for.",
    ),
]
User = Annotated[str, typer.Option("--user", metavar="NAME", help="The user, with --url.")]
Certificate = Annotated[
    Path | None,
    typer.Option("--cacert", metavar="FILE", help="Trust this certificate, such as DIR/tls.crt."),
]


@contextmanager
def tool_errors() -> Iterator[None]:
    from keyturn.tools.errors import ToolError

    try:
        yield
    except ToolError as error:
        raise Failure(str(error)) from None


def reach(directory: Path | None, url: str | None, user: str, cacert: Path | None) -> "Client":
    from keyturn.tools.client import Client

    if directory is not None and url is None:
        return Client.local(directory)
    if directory is not None or url is None:
        raise Failure("Name the node with either --dir DIR or --url URL.", 2)
    password = os.environ.get("KEYTURN_PASSWORD")
    if password is None:
        if not sys.stdin.isatty():
            raise Failure(f"Put the password of {user} into KEYTURN_PASSWORD.", 2)
        password = getpass.getpass(f"Password of {user}: ")
    return Client.remote(url, user, password, cacert)
