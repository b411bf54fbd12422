"""`zoh analyze`"""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.findings import JsonOption, LoopOption, report
from orchestrator.cli.options import CompilerOption, SetOption, StudyArgument


def command(
    study: StudyArgument,
    as_json: JsonOption = False,
    loop: LoopOption = None,
    assignments: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Save the plot and the linear model there."),
    ] = None,
    compiler: CompilerOption = None,
) -> None:
    """Print a loop's operating point, linear model, poles, zeros, gains and operating window."""
    from orchestrator.analysis.findings import PLOT_FILE
    from orchestrator.analysis.storage import MODEL_FILE
    from orchestrator.results import check_folder
    from orchestrator.runs.isolated_inspection import inspect_apart

    if out is not None:
        check_folder(out, names=(PLOT_FILE, MODEL_FILE))
    report(*inspect_apart("analyze", study, assignments or (), compiler, loop=loop), out, as_json)
