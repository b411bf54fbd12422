"""`zoh expand`: the polynomial-chaos model of a plant, as Modelica."""

import re
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

import click

from orchestrator.cli import options
from orchestrator.errors import InputError, located

if TYPE_CHECKING:
    from orchestrator.chaos import Expansion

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
@click.option(
    "--correlation",
    "correlations",
    metavar="A,B=VALUE",
    multiple=True,
    help="The correlation of two normal parameters.",
)
@click.option("--order", metavar="N|auto", default="2", help="The polynomials' total degree.")
@click.option(
    "--stop-time",
    metavar="S",
    type=click.FloatRange(0, 1e300, min_open=True),
    help="Check the expansion up to this time. [default for auto: until the model settles]",
)
@click.option("--sensitivities", is_flag=True, help="Add the Sobol indices X_sobol_P.")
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
    correlations: Sequence[str],
    order: str,
    stop_time: float | None,
    sensitivities: bool,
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
    from orchestrator.correlations import correlation_matrix
    from orchestrator.distributions import parse_distribution
    from orchestrator.files import replacing
    from orchestrator.sources import source_from

    distributions = _table("--uncertain", uncertain, parse_distribution)
    with located("--correlation"):
        correlation = correlation_matrix(distributions, _pairs(correlations))
    if not re.fullmatch(r"auto|[-+]?\d{1,9}", order):
        raise InputError(f'"{order}" is no order.', place="--order", fix="Give a number, or auto.")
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
            plant,
            distributions,
            1 if order == "auto" else int(order),
            taylor=taylor,
            taylor_point=point,
            outputs=wanted,
            correlation=correlation,
            sensitivities=sensitivities,
        )
        if order == "auto" or stop_time:
            expansion = _audited(expansion, order == "auto", stop_time, sensitivities)
        text = expansion.modelica(target.stem)
    with replacing(target) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")
    for warning in expansion.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    terms, states = len(expansion.basis.terms), len(expansion.model.states)
    print(f"Wrote {target}: order {expansion.basis.order}, terms {terms}, states {states}.")


def _audited(
    expansion: "Expansion", chooses: bool, stop_time: float | None, sensitivities: bool
) -> "Expansion":
    """Return the expansion, or that of the best order, with a warning if it is off."""
    import numpy as np

    from orchestrator.chaos.audit import Audit, Trial, settling_trial

    recipe = expansion.recipe
    audit = Audit(recipe)
    trial = Trial(np.linspace(0, stop_time, 401)) if stop_time else settling_trial(recipe.model)
    if chooses:
        expansion = recipe.expand(audit.best_order([trial]), sensitivities)
        print(
            f"Chose the order for t = 0 to {trial.times[-1]:.4g}, with the inputs at their start."
        )
    warning = audit.warning(expansion, [trial])
    return replace(expansion, warnings=(*expansion.warnings, *filter(None, [warning])))


def _pairs(assignments: Iterable[str]) -> dict[str, dict[str, float]]:
    pairs: dict[str, dict[str, float]] = {}
    for key, value in _table("", assignments, _number).items():
        names = [name.strip() for name in re.split(r",(?![^[]*\])", key)]
        if len(names) != 2:
            raise InputError(f'"{key}" is no pair of names.', fix="Write A,B=VALUE.")
        pairs.setdefault(names[0], {})[names[1]] = value
    return pairs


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
