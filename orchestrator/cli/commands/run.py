"""`zoh run`"""

from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import options


@click.command()
@options.study
@options.controller
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    controller: Sequence[str],
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Run a study, and save its results, plot and report."""
    from orchestrator.cli.single import run_and_save

    run_and_save(study, controller, assignments, out, compiler)
