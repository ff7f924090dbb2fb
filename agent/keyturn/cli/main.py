"""The entry point. Subcommands import what is slow only when they run."""

import importlib
import os
import pkgutil
import sys
import traceback
from typing import Annotated, Any

import typer

from keyturn import cli
from keyturn.cli.failure import Failure


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"keyturn {version('keyturn')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool,
        typer.Option(
            "--version", help="Show the version and exit.", callback=_print_version, is_eager=True
        ),
    ] = False,
) -> None:
    """Manages the routing keys of RIFT, FRRouting, BIRD and vendor routers."""


def _commands(module: str) -> dict[str, Any]:
    return getattr(importlib.import_module(f"{cli.__name__}.{module}"), "COMMANDS", {})


def application(command: str | None = None) -> typer.Typer:
    """For a command that has a module of its own name, the others are left out, to save time."""
    app = typer.Typer(
        callback=_options,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
        context_settings={"help_option_names": ["-h", "--help"]},
    )
    modules = [module.name for module in pkgutil.iter_modules(cli.__path__)]
    if command and command in modules and command in _commands(command):
        modules = [command]
    for module in modules:
        for name, action in _commands(module).items():
            if isinstance(action, typer.Typer):
                app.add_typer(action, name=name)
            else:
                app.command(name)(action)
    return app


def _explain(error: Exception) -> str:
    from keyturn_common.files import UnreadableFile

    if isinstance(error, Failure | UnreadableFile):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    # The text of an exception that nobody expected may quote a secret, so only its place shows.
    place = traceback.extract_tb(error.__traceback__)[-1]
    where = f"{os.path.basename(place.filename)}, line {place.lineno}"
    return f"internal error: {type(error).__name__} in {where}. Set KEYTURN_TRACEBACK=1 for more."


def main() -> None:
    try:
        application(*sys.argv[1:2])(prog_name="keyturn")
    except Exception as error:
        if os.environ.get("KEYTURN_TRACEBACK"):
            raise
        print(f"keyturn: {_explain(error)}", file=sys.stderr)
        sys.exit(error.exit_code if isinstance(error, Failure) else 1)
