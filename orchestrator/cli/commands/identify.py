"""`zoh identify`"""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli import display
from orchestrator.cli.findings import JsonOption, LoopOption, report
from orchestrator.cli.options import CompilerOption, SetOption, StudyArgument
from orchestrator.errors import InputError


def command(
    study: StudyArgument,
    data: Annotated[
        list[Path] | None,
        typer.Option(metavar="CSV", help="Logged tests, in place of new ones. Repeat it for more."),
    ] = None,
    sizes: Annotated[
        str, typer.Option(metavar="A,B,C", help="The steps, in percent of each input.")
    ] = "10,25,50",
    duration: Annotated[
        float | None, typer.Option(metavar="S", help="Of each step. [default: until it settles]")
    ] = None,
    order: Annotated[
        int | None, typer.Option(metavar="N", help="The number of states. [default: by the fit]")
    ] = None,
    as_json: JsonOption = False,
    loop: LoopOption = None,
    assignments: SetOption = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The output folder. [default: results/STUDY-identified]"),
    ] = None,
    compiler: CompilerOption = None,
) -> None:
    """Fit lags and a state-space model to step tests, and save the model for mpc and lqr."""
    from orchestrator.analysis.findings import PLOT_FILE
    from orchestrator.analysis.storage import MODEL_FILE
    from orchestrator.results import check_folder
    from orchestrator.runs.isolated_inspection import inspect_apart

    try:
        percentages = [float(each.strip().removesuffix("%")) for each in sizes.split(",")]
    except ValueError:
        fix = "Write percentages with commas between, as in 10,25,50."
        raise InputError(f'"{sizes}" is not a list of numbers.', place="--sizes", fix=fix) from None
    if out is not None:
        check_folder(out, data or (), (PLOT_FILE, MODEL_FILE))
    options = {"data": data or (), "sizes": percentages, "duration": duration, "order": order}
    found, builds = inspect_apart(
        "identify", study, assignments or (), compiler, loop=loop, **options
    )
    report(found, builds, display.output_folder(out, f"{found.title}-identified"), as_json)
