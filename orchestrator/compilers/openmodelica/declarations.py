"""What the flat form tells of a plant's inputs and parameters, and OpenModelica's FMU does not."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

from orchestrator.compilers.fmu.blueprint import Scalar
from orchestrator.compilers.rebuilds import Values, scalars
from orchestrator.errors import InputError, ZohError, suggest
from orchestrator.model.base import parse
from orchestrator.model.flat import Declaration, Flat, Tree, names_in
from orchestrator.model.reading import translating
from orchestrator.model.scalars.declarations import Declarations
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.settings import as_number


def read_declarations(text: str, name: str) -> Flat:
    """Return the flat form or, where it is beyond the reader, one with nothing in it."""
    try:
        with translating(name):
            return parse(text, name)
    except ZohError:
        return Flat(name, name, "", {}, [], [], {}, {}, lambda _: name, lambda _: "")


def input_starts(flat: Flat) -> dict[str, float]:
    """Return each input's start value. omc gives 0 for one that it would have to calculate."""
    scope, found = Scope(Declarations(flat, {}, set(flat.variables), {}), literal=True), {}
    for each in flat.variables.values():
        if each.port == "input" and (tree := each.binding or each.start) and _is_known(flat, tree):
            with translating(flat.place), flat.at(each.span):
                found[each.name] = float(scope.number(scope.value(tree)))
    return found


def freeing_modifiers(flat: Flat) -> list[str]:
    """Return modifiers that take formulas off the inputs, whose start values the FMU sets itself.

    omc would tie `input Real u = 2` to that value, and may fail on `start = 2*k`.
    """
    found = {}
    for each in flat.variables.values():
        name = re.sub(r"\[[\d,]+\]$", "", each.name)
        is_tied = each.binding and _is_known(flat, each.binding)
        is_calculated = each.type == "Real" and any(names_in(each.start))
        if each.port == "input" and "[" not in name and (is_tied or is_calculated):
            start = f"({'each ' * (name != each.name)}start = 0)" * is_calculated
            found[name] = f"{name}{start}{' = break' * bool(is_tied)}"
    return list(found.values())


def behind_attributes(flat: Flat) -> set[str]:
    """Return the parameters that decide the start values and bounds of inputs."""
    pending: list[str] = []
    for each in flat.variables.values():
        if each.port == "input":
            pending += names_in([each.binding, each.start, each.minimum, each.maximum])
    reached: set[str] = set()
    while pending:
        if (name := pending.pop()) not in reached:
            reached.add(name)
            pending += (used for each in _named(flat, name) for used in names_in(each.binding))
    return {each.name for name in reached for each in _named(flat, name)}


def as_declared(variables: Sequence[Scalar], flat: Flat, states: range) -> list[Scalar]:
    """Return the FMU's variables in the embedded compiler's order, which is that of the results.

    A bound that moves with a parameter is left out, as there.
    """
    order = {name: i for i, name in enumerate(flat.variables)}
    groups = {"independent": 0, "parameter": 1, "input": 2, "output": 4}

    def place(each: Scalar) -> tuple[int, int]:
        group = 3 if each.slot in states else groups.get(each.causality, 5)
        return group, order.get(each.name, len(order))

    def bounded(each: Scalar) -> Scalar:
        if not (found := flat.variables.get(each.name)) or found.port == "input":
            return each
        low = -inf if any(names_in(found.minimum)) else each.minimum
        return replace(
            each, minimum=low, maximum=inf if any(names_in(found.maximum)) else each.maximum
        )

    return [bounded(each) for each in sorted(variables, key=place)]


def checked(flat: Flat, values: Values) -> dict[str, Any]:
    """Return the values with numbers for literals, having refused what does not fit."""

    def converted(name: str, variable: Declaration, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [converted(name, variable, each) for each in value]
        number = as_number(variable, name, value)
        low, high = _literal(variable.minimum, -inf), _literal(variable.maximum, inf)
        if not isinstance(number, str) and not low <= number <= high:
            raise InputError(
                f'"{name}" cannot be {number:g}: {flat.name} allows {low:g} to {high:g}.',
                fix="Choose a value in that range, or change `min` and `max` in the source.",
            )
        return number

    found = dict(values)
    for name, value in values.items():
        for variable in _named(flat, re.sub(r", +", ",", name))[:1]:
            if not variable.is_parameter and variable.port != "input":
                raise InputError(
                    f'"{name}" is a variable, not a parameter.', fix=nearest(flat, name)
                )
            plain = value.tolist() if hasattr(value, "tolist") else value
            found[name] = converted(name, variable, plain)
    return found


def split_inputs(flat: Flat, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """Return the values of parameters, and those of the scalars of inputs."""
    inputs = [name for name in values if any(each.port == "input" for each in _named(flat, name))]
    starts = {each: float(x) for name in inputs for each, x in scalars(name, values[name])}
    return {name: value for name, value in values.items() if name not in inputs}, starts


def nearest(flat: Flat, name: str) -> str:
    """Return a sentence that offers the parameter that may have been meant."""
    return suggest(name, [each.name for each in flat.variables.values() if each.is_parameter])


def _named(flat: Flat, name: str) -> list[Declaration]:
    """Return a scalar, or the scalars of an array or a record."""
    if name in flat.variables:
        return [flat.variables[name]]
    return [
        each for key, each in flat.variables.items() if key.startswith((f"{name}[", f"{name}."))
    ]


def _is_known(flat: Flat, tree: Tree) -> bool:
    used = [each for name in names_in(tree) for each in _named(flat, name)]
    return "time" not in names_in(tree) and all(each.is_bound for each in used)


def _literal(tree: Tree | None, default: float) -> float:
    if tree and "Unary" in tree:
        return -_literal(tree["Unary"]["rhs"], -default)
    return float(tree["Literal"]["value"][""]) if tree and "Literal" in tree else default
