"""Gathers the subcommands, and turns expected failures into a message and an exit status."""

import gc
import io
import sys
from collections.abc import Sequence
from importlib import import_module
from pkgutil import iter_modules

import click

from orchestrator.cli import commands
from orchestrator.errors import ZohError
from orchestrator.version import __version__


@click.group(
    context_settings={
        "help_option_names": ["-h", "--help"],
        "show_default": True,
        "max_content_width": 100,
    },
    commands={
        found.name.rstrip("_"): import_module(f"{commands.__name__}.{found.name}").command
        for found in iter_modules(commands.__path__)
    },
)
@click.version_option(__version__, message="zoh %(version)s")
@click.option("--debug", is_flag=True, expose_value=False, help="Show a failure's traceback.")
def _zoh() -> None:
    """Closed-loop co-simulation of Modelica plants with Python controllers.

    STUDY is a study file, or a bundled example's name. SOURCE is a .mo file, a package folder or
    a library's class.
    """


def main(arguments: Sequence[str]) -> int:
    """Run a command. Return 0 when done, 1 if the run failed, 2 if the input was refused."""
    try:
        # --debug is taken out here, so that it may stand after the subcommand too.
        _zoh([word for word in arguments if word != "--debug"], prog_name="zoh")
    except SystemExit as stop:
        return stop.code if isinstance(stop.code, int) else 1
    except ZohError as error:
        if "--debug" in arguments:
            import traceback

            traceback.print_exception(error)
        else:
            print(error, file=sys.stderr)
        return error.exit_status
    return 0


def console() -> int:
    """The `zoh` program. Most of what it makes lives to its end, so it seldom looks for garbage."""
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):  # a unit such as m² must not end a finished run
        sys.stdout.reconfigure(errors="replace")
    try:
        return main(sys.argv[1:])
    finally:
        gc.freeze()
