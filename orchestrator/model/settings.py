"""The values that a study gives to parameters: their checks, and their form as modifiers."""

import json
import re
from collections.abc import Mapping, Sequence
from math import isfinite
from numbers import Real
from typing import Any

import numpy as np

from orchestrator.errors import InputError, suggest
from orchestrator.model.flat import Flat, Tree
from orchestrator.model.flat.structure import structural
from orchestrator.model.flat.variables import (
    is_bound,
    is_input,
    is_parameter,
    kind_of,
    literals_of,
    scalar_names,
)
from orchestrator.model.model import Model
from orchestrator.sources.outline import NAME

Value = float | bool | str | Sequence[Any]
"""A number, a Boolean, a string, an enumeration's literal by name or number, or a list of them."""

_PLAIN_NAME = re.compile(rf"(?:{NAME})(?:\.(?:{NAME}))*")


def modifiers(flat: Flat | None, values: Mapping[str, Value]) -> dict[str, str]:
    """Return, as Modelica, the values that rumoca must see. Without a flat form, that is all."""
    if flat is None:
        return {name: _text(value) for name, value in values.items() if _PLAIN_NAME.fullmatch(name)}
    trees, shaping, found = flat.tree["variables"], structural(flat) if values else set(), {}
    for name, value in values.items():
        whole = name if name in trees else name.rpartition("[")[0]
        if whole not in trees or not is_parameter(tree := trees[whole]):
            continue
        resized = whole == name and list(np.shape(_checked(name, value))) != tree["dims"]
        if whole in shaping or (resized and tree["dims"]):
            if not _PLAIN_NAME.fullmatch(name):
                raise InputError(
                    f'"{name}" shapes the equations, so it cannot be set for one element alone.',
                    fix="Set the whole array, or change the source.",
                )
            found[name] = _text(_literals(flat, tree, name, value))
    return found


def as_modification(found: Mapping[str, str]) -> str:
    """Return `(a = 1, b.c = 2)`, or nothing."""
    return f"({', '.join(f'{name} = {text}' for name, text in found.items())})" if found else ""


def scalar_values(flat: Flat, values: Mapping[str, Value]) -> dict[str, Any]:
    """Return the values by the names of scalars. Refuse any that is no parameter or input."""
    trees = flat.tree["variables"]
    owners = {each: name for name in trees for each in scalar_names(name, trees[name]["dims"])}
    found: dict[str, Any] = {}
    for name, value in sorted(values.items(), key=lambda item: item[0] not in trees):
        key = name if name in trees else name.replace(" ", "")
        if key not in trees and key not in owners:
            settable = [each for each in owners if _is_settable(flat, trees[owners[each]])]
            raise InputError(
                f'"{name}" is not a parameter of {flat.document.found.name}.',
                fix=suggest(name, settable),
            )
        tree = trees[owners.get(key, key)]
        if not _is_settable(flat, tree):
            reason = "final, constant or not fixed" if is_parameter(tree) else "no parameter"
            raise InputError(
                f'"{name}" cannot be set: it is {reason}.',
                place=flat.document.word(tree["source_span"]).place,
                fix="Set a parameter that it depends on, or change the source.",
            )
        array = _checked(name, value)
        if list(array.shape) != (dims := tree["dims"] if key in trees else []):
            raise InputError(f'"{name}" has the size {dims}, and its value {list(array.shape)}.')
        numbers = (_number(flat, tree, name, item) for item in array.flat)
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


def _is_settable(flat: Flat, tree: Tree) -> bool:
    if not is_parameter(tree):
        return is_input(flat, tree)
    final = tree["name"] in flat.tree["variable_final_flags"]
    return "Constant" not in tree["variability"] and not final and is_bound(tree)


def _checked(name: str, value: Value) -> np.ndarray:
    array = np.array(value, dtype=object)
    for item in array.flat:
        if not isinstance(item, str) and not (isinstance(item, Real) and isfinite(item)):
            raise InputError(f'"{name}" cannot be {item!r}.', fix="Give it a finite number.")
    return array


def _number(flat: Flat, tree: Tree, name: str, item: Any) -> Any:
    kind, choices = kind_of(flat, tree), literals_of(flat, tree)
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


class _Literal(str):
    """The name of an enumeration's literal, which takes no quotes."""


def _literals(flat: Flat, tree: Tree, name: str, value: Value) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_literals(flat, tree, name, item) for item in value]
    number, choices = _number(flat, tree, name, value), literals_of(flat, tree)
    return _Literal(choices[number - 1]) if choices else number


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return "{" + ", ".join(map(_text, value)) + "}"
    if isinstance(value, _Literal):
        return value
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return json.dumps(value.item() if isinstance(value, np.generic) else value)
