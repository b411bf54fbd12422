"""The arguments and options that several subcommands share."""

from pathlib import Path

import click

study = click.argument("study")
source = click.argument("source")

model = click.option("--model", metavar="CLASS", help="The class, if there are several.")
libraries = click.option(
    "--library",
    "libraries",
    metavar="DIR",
    type=Path,
    multiple=True,
    help="A package folder that the model uses.",
)
compiler = click.option(
    "--compiler",
    metavar="auto|openmodelica|embedded",
    help="The Modelica compiler. [default: ZOH_COMPILER, else auto]",
)
assignments = click.option(
    "--set", "assignments", metavar="KEY=VALUE", multiple=True, help="Change a key of the study."
)
out = click.option(
    "--out", metavar="DIR", type=Path, help="The output folder. [default: under results/]"
)
controller = click.option(
    "--controller",
    metavar="[LOOP=]NAME",
    multiple=True,
    help="The controller. [default: each loop's first]",
)
workers = click.option(
    "--workers", metavar="N", type=int, help="Local workers. [default: one a core]"
)
scheduler = click.option("--scheduler", metavar="ADDRESS", help="A running Dask scheduler.")
timeout = click.option("--timeout", metavar="S", type=float, help="Seconds that one case may run.")
loop = click.option("--loop", metavar="NAME", help="The loop, if there are several.")
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON, and nothing else.")
fmi = click.option("--fmi", metavar="2|3", default=2, help="The FMI version.")
platforms = click.option(
    "--platform",
    "platforms",
    metavar="P",
    multiple=True,
    help="linux, windows, macos, or such as aarch64-linux; repeat it for several. "
    "[default: this machine]",
)
