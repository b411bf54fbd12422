"""`zoh import`"""

import sys
from pathlib import Path

import click


@click.command()
@click.argument("package", metavar="X.ssp", type=Path)
@click.option("--out", metavar="DIR", type=Path, help="The folder for the study. [default: X]")
def command(package: Path, out: Path | None) -> None:
    """Turn another tool's system into a study file and its FMUs."""
    from orchestrator.export.ssp.importing import import_package

    study, warnings = import_package(package, out or Path(package.stem))
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {study}. Try: zoh run {study}")
