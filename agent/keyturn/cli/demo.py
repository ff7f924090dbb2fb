"""`keyturn demo`."""

import signal
import sys

import typer

from keyturn.cli.failure import Failure


def demo() -> None:
    """Run two nodes, give them keys over NETCONF and watch them roll over."""
    from keyturn.demo import DemoError, run

    # Ending by an exception lets the demonstration stop its nodes and remove their files.
    for ending in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(ending, lambda number, frame: sys.exit(128 + number))
    try:
        run(typer.echo)
    except DemoError as error:
        raise Failure(str(error)) from None


COMMANDS = {"demo": demo}
