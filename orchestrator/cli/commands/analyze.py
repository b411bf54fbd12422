"""`zoh analyze`"""

from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import options
from orchestrator.cli.findings import report


@click.command()
@options.study
@options.as_json
@options.loop
@options.assignments
@click.option("--out", metavar="DIR", type=Path, help="Save the plot and the linear model there.")
@options.compiler
def command(
    study: str,
    as_json: bool,
    loop: str | None,
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Print a loop's operating point, linear model, poles, zeros, gains and operating window."""
    from orchestrator.analysis.findings import PLOT_FILE
    from orchestrator.analysis.storage import MODEL_FILE
    from orchestrator.results import check_folder
    from orchestrator.runs.isolated_inspection import inspect_apart

    if out is not None:
        check_folder(out, names=(PLOT_FILE, MODEL_FILE))
    report(*inspect_apart("analyze", study, assignments, compiler, loop=loop), out, as_json)
