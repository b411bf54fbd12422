"""`zoh analyze`"""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import display, options
from orchestrator.cli.findings import report
from orchestrator.errors import ZohError


@click.command()
@options.study
@options.as_json
@options.loop
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    as_json: bool,
    loop: str | None,
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Print and draw a loop's linear model: its poles, zeros, gains, responses and margins."""
    from orchestrator.analysis.findings import PLOT_FILE, REPORT_FILE
    from orchestrator.analysis.storage import MODEL_FILE
    from orchestrator.results import check_folder
    from orchestrator.runs.processes.remote_jobs import inspect_apart

    if out is not None:
        check_folder(out, names=(PLOT_FILE, MODEL_FILE, REPORT_FILE))
    found, builds = inspect_apart("analyze", study, assignments, compiler, loop=loop)
    report(found, builds, out, as_json)
    if out is None and not as_json:
        try:  # nobody asked for a folder, so none that is unfit is a failure
            folder = found.save(display.output_folder(None, f"{found.title}-analysis"))
        except ZohError as error:
            print(f"warning: the report was not saved: {error}", file=sys.stderr)
        else:
            print(f"Saved in {folder}; open {folder / REPORT_FILE}")
