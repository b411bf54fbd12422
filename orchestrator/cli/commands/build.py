"""`zoh build`: Modelica to FMU."""

from pathlib import Path
from typing import Annotated

import typer

from orchestrator.cli.options import (
    CompilerOption,
    FmiOption,
    LibraryOption,
    ModelOption,
    PlatformOption,
    SourceArgument,
)


def command(
    source: SourceArgument,
    model: ModelOption = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="X.fmu", help="The FMU. [default: CLASS.fmu]"),
    ] = None,
    fmi: FmiOption = 2,
    platform: PlatformOption = None,
    library: LibraryOption = None,
    compiler: CompilerOption = None,
) -> None:
    """Compile a Modelica class to an FMU."""
    from orchestrator.compilers import compile_fmu
    from orchestrator.compilers.fmu.delivery import check_target, deliver
    from orchestrator.compilers.fmu.texts import identifier
    from orchestrator.sources import source_from

    found = source_from(source, model, library or ())
    name = found.class_name()
    target = output or Path(f"{identifier(name.rpartition('.')[2])}.fmu")
    check_target(target)
    build = compile_fmu(found, compiler=compiler, fmi=fmi, platforms=platform or ())
    deliver(build.path, target)
    maker = "OpenModelica" if build.compiler == "openmodelica" else "the embedded compiler"
    cached = ", from the cache" if build.cached else ""
    print(f"Wrote {target}: {name}, FMI {fmi}, by {maker} {build.compiler_version}{cached}.")
