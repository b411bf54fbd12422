"""`zoh build`: Modelica to FMU."""

import sys
from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import options


@click.command()
@options.source
@options.model
@click.option("--output", "-o", metavar="X.fmu", type=Path, help="The FMU. [default: CLASS.fmu]")
@options.fmi
@options.platforms
@options.libraries
@options.compiler
def command(
    source: str,
    model: str | None,
    output: Path | None,
    fmi: int,
    platforms: Sequence[str],
    libraries: Sequence[Path],
    compiler: str | None,
) -> None:
    """Compile a Modelica class to an FMU."""
    from orchestrator.compilers import compile_fmu
    from orchestrator.compilers.fmu.delivery import check_target, deliver
    from orchestrator.compilers.fmu.texts import identifier
    from orchestrator.sources import source_from

    found = source_from(source, model, libraries)
    name = found.class_name()
    target = output or Path(f"{identifier(name.rpartition('.')[2])}.fmu")
    check_target(target)
    build = compile_fmu(found, compiler=compiler, fmi=fmi, platforms=platforms)
    deliver(build.path, target)
    for warning in build.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    maker = "OpenModelica" if build.compiler == "openmodelica" else "the embedded compiler"
    cached = ", from the cache" if build.cached else ""
    print(f"Wrote {target}: {name}, FMI {fmi}, by {maker} {build.compiler_version}{cached}.")
