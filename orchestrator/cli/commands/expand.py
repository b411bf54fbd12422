"""`zoh expand`: the polynomial-chaos model of a plant, as Modelica."""

import sys
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import TypeVar

import click

from orchestrator.cli import options
from orchestrator.errors import InputError, located

T = TypeVar("T")


@click.command()
@options.source
@click.option(
    "--uncertain",
    metavar="NAME=DISTRIBUTION",
    multiple=True,
    required=True,
    help='An uncertain parameter, such as "k2=uniform(2.7, 3.3)". Repeat it for more.',
)
@click.option(
    "-o",
    "--out",
    "target",
    metavar="X.mo",
    type=Path,
    required=True,
    help="The file; it names the class.",
)
@click.option("--order", metavar="N", default=2, help="The polynomials' total degree.")
@click.option(
    "--taylor", metavar="N", type=int, help="First replace functions by Taylor polynomials."
)
@click.option(
    "--taylor-point",
    metavar="NAME=VALUE",
    multiple=True,
    help="A state's value there. [default: its start]",
)
@click.option(
    "--output",
    "outputs",
    metavar="NAME",
    multiple=True,
    help="A variable to give statistics for, too.",
)
@click.option(
    "--set",
    "values",
    metavar="NAME=VALUE",
    multiple=True,
    help="Change a parameter that is certain.",
)
@options.model
@options.libraries
@options.compiler
def command(
    source: str,
    uncertain: Sequence[str],
    target: Path,
    order: int,
    taylor: int | None,
    taylor_point: Sequence[str],
    outputs: Sequence[str],
    values: Sequence[str],
    model: str | None,
    libraries: Sequence[Path],
    compiler: str | None,
) -> None:
    """Write the polynomial-chaos expansion of a model as Modelica."""
    from orchestrator.chaos import expand
    from orchestrator.compilers import load_model
    from orchestrator.distributions import parse_distribution
    from orchestrator.files import replacing
    from orchestrator.sources import source_from

    distributions = _table("--uncertain", uncertain, parse_distribution)
    point = _table("--taylor-point", taylor_point, _number)
    settings = _table("--set", values, _number)
    for name in settings.keys() & distributions.keys():
        raise InputError(f'"{name}" is uncertain too.', place="--set", fix="Give it only once.")
    origin = source_from(source, model, libraries)
    _check_target(target, origin.files())
    plant = load_model(origin, settings, compiler)
    # A value frees a parameter from the formula that the source gives it.
    calculated = {each.name for each in plant.defined if each.role == "parameter"}
    if freed := {name: distributions[name].mean for name in calculated & distributions.keys()}:
        plant = load_model(origin, settings | freed, compiler)
    wanted = [each.name for each in plant.outputs or plant.states] + list(outputs)
    with located(source):
        expansion = expand(
            plant, distributions, order, taylor=taylor, taylor_point=point, outputs=wanted
        )
        text = expansion.modelica(target.stem)
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
    for warning in expansion.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    terms, states = len(expansion.basis.terms), len(expansion.model.states)
    print(f"Wrote {target}: order {order}, terms {terms}, states {states}.")


def _table(option: str, assignments: Iterable[str], read: Callable[[str], T]) -> dict[str, T]:
    table: dict[str, T] = {}
    for assignment in assignments:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        with located(f"{option} {name}"):
            if not (name and equals):
                raise InputError("this is no assignment.", fix="Write NAME=VALUE.")
            if name in table:
                raise InputError("it is given twice.", fix="Give it only once.")
            table[name] = read(text)
    return table


def _number(text: str) -> float:
    if text in ("true", "false"):
        return text == "true"
    try:
        return float(text)
    except ValueError:
        raise InputError(f'"{text}" is not a number.') from None


def _check_target(target: Path, inputs: Iterable[Path]) -> None:
    from orchestrator.model.writer import check_class_name, is_generated

    with located(str(target)):
        if target.suffix != ".mo":
            raise InputError("the output is Modelica.", fix="End its name in .mo.")
        check_class_name(target.stem)
        if target.exists() and any(map(target.samefile, inputs)):
            raise InputError("this file is a source of the model.", fix="Choose another name.")
        if target.exists() and not is_generated(target):
            raise InputError(
                "this file exists, and zoh did not write it.",
                fix="Choose another name, or delete the file.",
            )
