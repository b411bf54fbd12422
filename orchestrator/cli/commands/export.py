"""`zoh export`"""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import (
    CompilerOption,
    ControllerOption,
    FmiOption,
    PlatformOption,
    SetOption,
    StudyArgument,
)


def command(
    study: StudyArgument,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="X.fmu: a controller. X.ssp: the system."
        ),
    ],
    controller: ControllerOption = None,
    fmi: FmiOption = 2,
    platform: PlatformOption = None,
    assignments: SetOption = None,
    compiler: CompilerOption = None,
) -> None:
    """Export a controller as an FMU, or the whole system as an SSP package."""
    from orchestrator import load_study
    from orchestrator.study import parse_assignment

    loaded = load_study(study, dict(map(parse_assignment, assignments or ())), compiler=compiler)
    notes = loaded.export(output, controller, fmi=fmi, platforms=platform or ())
    print(f"Wrote {output}.", *notes, sep="\n")
