"""`zoh run`"""

from typing import Annotated

import typer

from orchestrator.cli.options import CompilerOption, OutOption, SetOption, StudyArgument


def command(
    study: StudyArgument,
    controller: Annotated[
        list[str] | None,
        typer.Option(metavar="[LOOP=]NAME", help="The controller. [default: each loop's first]"),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    compiler: CompilerOption = None,
) -> None:
    """Run a study, and save its results, plot and report."""
    from orchestrator.cli.single import run_and_save

    run_and_save(study, controller, assignments or (), out, compiler)
