"""`zoh fit`"""

from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import display, options
from orchestrator.cli.findings import report


@click.command()
@options.study
@click.option("--parameters", metavar="A,B", multiple=True, required=True, help="Those to fit.")
@click.option(
    "--data",
    metavar="CSV",
    type=Path,
    multiple=True,
    help="A log. Repeat it for more. [default: a test on the plant]",
)
@click.option(
    "--validation",
    metavar="CSV",
    type=Path,
    multiple=True,
    help="A log to hold out. [default: the last quarter of each]",
)
@click.option("--known-start", is_flag=True, help="Each log begins at the model's own start.")
@options.as_json
@options.loop
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    parameters: Sequence[str],
    data: Sequence[Path],
    validation: Sequence[Path],
    known_start: bool,
    as_json: bool,
    loop: str | None,
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Fit the model's parameters to logs, and write a study with their uncertainty."""
    from orchestrator.fitting.outcome import FILES
    from orchestrator.results import check_folder
    from orchestrator.runs.processes.remote_jobs import inspect_apart

    if out is not None:
        check_folder(out, (*data, *validation), FILES)
    given = {"parameters": parameters, "data": data, "validation": validation, "loop": loop}
    found, builds = inspect_apart(
        "fit", study, assignments, compiler, known_start=known_start, **given
    )
    report(found, builds, display.output_folder(out, f"{found.title}-fit"), as_json)
