"""`zoh import`"""

import sys
from pathlib import Path
from typing import Annotated

import typer


def command(
    package: Annotated[Path, typer.Argument(metavar="X.ssp", help="An SSP package.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The folder for the study. [default: X]")
    ] = None,
) -> None:
    """Turn another tool's system into a study file and its FMUs."""
    from orchestrator.export.ssp.importing import import_package

    study, warnings = import_package(package, out or Path(package.stem))
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {study}. Try: zoh run {study}")
