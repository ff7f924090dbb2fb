"""`keyturn show`."""

import io
import json
import os
import shutil
import sys
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from keyturn.cli.failure import Failure
from keyturn.cli.reach import Certificate, Directory, Url, User, reach, tool_errors

if TYPE_CHECKING:
    from keyturn.tools.client import Client
    from keyturn.tools.show import Report

_Topic = Literal[
    "uses",
    "daemons",
    "statistics",
    "security",
    "interface",
    "key-chains",
    "neighbors",
    "database",
    "routes",
]
_USAGE = {
    "interface": "interface NAME security|statistics",
    "key-chains": "key-chains [NAME]",
    "routes": "routes [ADDRESS|PREFIX]",
}


def show(
    topic: Annotated[_Topic, typer.Argument(metavar="TOPIC", hidden=True)],
    words: Annotated[list[str] | None, typer.Argument(metavar="WORDS", hidden=True)] = None,
    directory: Directory = None,
    url: Url = None,
    user: User = "admin",
    cacert: Certificate = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not tables.")] = False,
) -> None:
    """Show a running node's keys, counters, neighbors, TIEs or routes.

    \b
    uses                       all that signs, with its key and its peers' keys
    daemons                    FRR and BIRD, with their uses and neighbors
    statistics                 traffic and misordered packets, summed
    security                   keys in force, and authentication counters
    interface NAME security    one link's keys, nonces and counters
    interface NAME statistics  its traffic and misordered packets
    key-chains [NAME]          lifetimes on a timeline, and the next change
    neighbors                  each link's state, and why one is down
    database                   the TIEs, with their origin keys
    routes [ADDRESS|PREFIX]    the routes, and why each was chosen
    """
    with tool_errors():
        report = _report(reach(directory, url, user, cacert), topic, words or [])
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    if as_json:
        print(json.dumps(report.data, indent=2))
    else:
        color = sys.stdout.isatty() and not os.environ.get("NO_COLOR")
        typer.echo("\n".join(report.lines), color=color)


def _report(client: "Client", topic: str, words: list[str]) -> "Report":
    from keyturn.tools import show

    match topic, *words:
        case ["uses"]:
            return show.uses(client)
        case ["daemons"]:
            return show.daemons(client)
        case ["statistics"]:
            return show.statistics(client)
        case ["security"]:
            return show.security(client)
        case ["interface", name] | ["interface", name, "security"]:
            return show.interface_security(client, name)
        case ["interface", name, "statistics"]:
            return show.interface_statistics(client, name)
        case ["key-chains"] | ["key-chains", _]:
            width = shutil.get_terminal_size().columns
            return show.key_chains(client, words[0] if words else None, width)
        case ["neighbors"]:
            return show.neighbors(client)
        case ["database"]:
            return show.database(client)
        case ["routes"] | ["routes", _]:
            return show.routes(client, *words)
    raise Failure(f"The command is: keyturn show {_USAGE.get(topic, topic)}", 2)


COMMANDS = {"show": show}
