"""Gathers the subcommands, and turns expected failures into a message and an exit status."""

import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules
from typing import Annotated

import typer

from orchestrator.cli import commands
from orchestrator.errors import ZohError
from orchestrator.version import __version__


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"zoh {__version__}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
    debug: Annotated[bool, typer.Option("--debug", help="Show a failure's traceback.")] = False,
) -> None:
    """Closed-loop co-simulation of Modelica plants with Python controllers."""


def _application() -> typer.Typer:
    application = typer.Typer(
        callback=_root,
        no_args_is_help=True,
        add_completion=False,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for found in iter_modules(commands.__path__):
        module = import_module(f"{commands.__name__}.{found.name}")
        application.command(found.name.rstrip("_"))(module.command)
    return application


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command line. Return 0 when done, 1 if the run failed, 2 if the input was refused."""
    words = list(sys.argv[1:] if arguments is None else arguments)
    try:
        # --debug is taken out here, so that it may stand after the subcommand too.
        _application()([word for word in words if word != "--debug"], prog_name="zoh")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except ZohError as error:
        if "--debug" in words:
            import traceback

            traceback.print_exception(error)
        else:
            print(error, file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
    return 0
