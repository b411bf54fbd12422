"""`zoh identify`"""

from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import display, options
from orchestrator.cli.findings import report
from orchestrator.errors import InputError


@click.command()
@options.study
@click.option(
    "--data",
    metavar="CSV",
    type=Path,
    multiple=True,
    help="Logged tests, in place of new ones. Repeat it for more.",
)
@click.option(
    "--sizes", metavar="A,B,C", default="10,25,50", help="The steps, in percent of each input."
)
@click.option(
    "--duration", metavar="S", type=float, help="Of each step. [default: until it settles]"
)
@click.option("--order", metavar="N", type=int, help="The number of states. [default: by the fit]")
@options.as_json
@options.loop
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    data: Sequence[Path],
    sizes: str,
    duration: float | None,
    order: int | None,
    as_json: bool,
    loop: str | None,
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Fit lags and a state-space model to step tests, and save the model for mpc and lqr."""
    from orchestrator.analysis.findings import PLOT_FILE
    from orchestrator.analysis.storage import MODEL_FILE
    from orchestrator.results import check_folder
    from orchestrator.runs.processes.remote_jobs import inspect_apart

    try:
        percentages = [float(each.strip().removesuffix("%")) for each in sizes.split(",")]
    except ValueError:
        fix = "Write percentages with commas between, as in 10,25,50."
        raise InputError(f'"{sizes}" is not a list of numbers.', place="--sizes", fix=fix) from None
    if out is not None:
        check_folder(out, data, (PLOT_FILE, MODEL_FILE))
    options = {"data": data, "sizes": percentages, "duration": duration, "order": order}
    found, builds = inspect_apart("identify", study, assignments, compiler, loop=loop, **options)
    report(found, builds, display.output_folder(out, f"{found.title}-identified"), as_json)
