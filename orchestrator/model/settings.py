"""The values that a study gives to parameters, checked against their declarations."""

from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from orchestrator.errors import InputError, suggest
from orchestrator.model.flat import Declaration, Flat, scalar_names
from orchestrator.model.model import Model

Value = float | bool | str | Sequence[Any]
"""A number, a Boolean, a string, an enumeration's literal by name or number, or a list of them."""


def scalar_values(flat: Flat, values: Mapping[str, Value]) -> dict[str, Any]:
    """Return the values by the names of scalars. Refuse any that is no parameter or input."""
    declared = flat.variables
    owners = {name: each for each in declared.values() for name in each.scalars}
    found: dict[str, Any] = {}
    for name, value in sorted(values.items(), key=lambda item: item[0] not in declared):
        key = name if name in declared else name.replace(" ", "")
        if (variable := declared.get(key) or owners.get(key)) is None:
            settable = [each for each in owners if _is_settable(owners[each])]
            raise InputError(
                f'"{name}" is not a parameter of {flat.name}.', fix=suggest(name, settable)
            )
        if not _is_settable(variable):
            reason = "final, constant or not fixed" if variable.is_parameter else "no parameter"
            raise InputError(
                f'"{name}" cannot be set: it is {reason}.',
                place=flat.locate(variable.span),
                fix="Set a parameter that it depends on, or change the source.",
            )
        array = as_array(name, value)
        if list(array.shape) != (dims := list(variable.dims) if key in declared else []):
            raise InputError(f'"{name}" has the size {dims}, and its value {list(array.shape)}.')
        numbers = (as_number(variable, name, item) for item in array.flat)
        found |= zip(scalar_names(key, dims), numbers, strict=True)
    return found


def check_bounds(model: Model, given: Mapping[str, Any]) -> None:
    """Refuse a value beyond its variable's `min` or `max`."""
    for name in given.keys() & model.variables.keys():
        low, high = model.variables[name].minimum, model.variables[name].maximum
        if not low <= given[name] <= high:
            raise InputError(
                f'"{name}" cannot be {given[name]:g}: {model.name} allows {low:g} to {high:g}.',
                fix="Choose a value in that range, or change `min` and `max` in the source.",
            )


def _is_settable(variable: Declaration) -> bool:
    if not variable.is_parameter:
        return variable.port == "input"
    return variable.variability != "constant" and not variable.final and variable.is_bound


def as_array(name: str, value: Value) -> np.ndarray:
    """Return a value as an array of strings and finite numbers."""
    array = np.array(value, dtype=object)
    for item in array.flat:
        if not isinstance(item, str) and not (isinstance(item, Real) and isfinite(item)):
            raise InputError(f'"{name}" cannot be {item!r}.', fix="Give it a finite number.")
    return array


def as_number(variable: Declaration, name: str, item: Any) -> Any:
    """Return one element of a value in its variable's type."""
    kind, choices = variable.type, variable.literals
    if choices:
        short = {literal.rpartition(".")[2]: i + 1 for i, literal in enumerate(choices)}
        number = short.get(item.rpartition(".")[2], 0) if isinstance(item, str) else item
        if number not in short.values():
            raise InputError(f'"{name}" cannot be {item!r}.', fix=suggest(str(item), short))
        return int(number)
    fits = {
        "String": isinstance(item, str),
        "Boolean": item in (0, 1),
        "Integer": not isinstance(item, str | bool) and item == round(item),
        "Real": not isinstance(item, str | bool),
    }
    if not fits[kind]:
        raise InputError(f'"{name}" is of the type {kind}, so it cannot be {item!r}.')
    return {"String": str, "Boolean": bool, "Integer": int, "Real": float}[kind](item)
