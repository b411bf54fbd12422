"""`zoh export`"""

from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import options


@click.command()
@options.study
@click.option(
    "--output",
    "-o",
    metavar="FILE",
    type=Path,
    required=True,
    help="X.fmu: a controller. X.ssp: the system.",
)
@options.controller
@options.fmi
@options.platforms
@options.assignments
@options.compiler
def command(
    study: str,
    output: Path,
    controller: Sequence[str],
    fmi: int,
    platforms: Sequence[str],
    assignments: Sequence[str],
    compiler: str | None,
) -> None:
    """Export a controller as an FMU, or the whole system as an SSP package."""
    from orchestrator import load_study
    from orchestrator.study import parse_assignment

    loaded = load_study(study, dict(map(parse_assignment, assignments)), compiler=compiler)
    notes = loaded.export(output, controller, fmi=fmi, platforms=platforms)
    print(f"Wrote {output}.", *notes, sep="\n")
