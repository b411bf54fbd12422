"""The arguments and options that several subcommands share."""

from pathlib import Path
from typing import Annotated

import typer

StudyArgument = Annotated[
    str, typer.Argument(metavar="STUDY", help="A study file, or a bundled example's name.")
]
SourceArgument = Annotated[
    str,
    typer.Argument(metavar="SOURCE", help="A .mo file, a package folder or a library's class."),
]
ModelOption = Annotated[
    str | None, typer.Option("--model", metavar="CLASS", help="The class, if there are several.")
]
LibraryOption = Annotated[
    list[Path] | None,
    typer.Option("--library", metavar="DIR", help="A package folder that the model uses."),
]
CompilerOption = Annotated[
    str | None,
    typer.Option(
        "--compiler",
        metavar="auto|openmodelica|embedded",
        help="The Modelica compiler. [default: ZOH_COMPILER, else auto]",
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Change a key of the study."),
]
OutOption = Annotated[
    Path | None,
    typer.Option("--out", metavar="DIR", help="The output folder. [default: under results/]"),
]
ControllerOption = Annotated[
    list[str] | None,
    typer.Option(
        "--controller", metavar="[LOOP=]NAME", help="The controller. [default: each loop's first]"
    ),
]
FmiOption = Annotated[int, typer.Option("--fmi", metavar="2|3", help="The FMI version.")]
PlatformOption = Annotated[
    list[str] | None,
    typer.Option(
        "--platform",
        metavar="P",
        help="linux, windows, macos, or such as aarch64-linux; repeat it for several. "
        "[default: this machine]",
    ),
]
