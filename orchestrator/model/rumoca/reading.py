"""A class as a Model, by way of rumoca."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType
from typing import Any

import numpy as np

from orchestrator.errors import InputError
from orchestrator.model.flat import Declaration, Flat
from orchestrator.model.model import Model
from orchestrator.model.reading import model_of, translating
from orchestrator.model.rumoca.flatten import flatten
from orchestrator.model.rumoca.structure import structural
from orchestrator.model.rumoca.translation import translated
from orchestrator.model.rumoca.trust import unchecked_part
from orchestrator.model.settings import Value, as_array, as_number, scalar_values
from orchestrator.sources import Source
from orchestrator.sources.differences import differences
from orchestrator.sources.outline import NAME, split_name
from orchestrator.sources.source import Found

_PLAIN_NAME = re.compile(rf"(?:{NAME})(?:\.(?:{NAME}))*")


def read_model(source: Source, values: Mapping[str, Value] = MappingProxyType({})) -> Model:
    """Return the Model of a class, as the embedded compiler reads it.

    `values` sets parameters, and start values of inputs, by name.
    """
    found = source.find()
    found.require_model()
    with translating(f"{found.node.file}: {found.name}"):
        flat, frozen = _with_values(found, values)
        return model_of(flat, scalar_values(flat, values), frozen)


def _flattened(found: Found, modifiers: Mapping[str, str]) -> tuple[Flat, set[str]]:
    """Return the flat form, and the parameters that shaped it."""
    listed = ", ".join(_bracketed(modifiers))
    flattened = flatten(found, f"({listed})" if listed else "")
    frozen, unchecked = structural(flattened), unchecked_part(flattened)
    flat = translated(flattened).with_differences(differences(found))
    return replace(flat, unchecked=unchecked), frozen


def _bracketed(modifiers: Mapping[str, str]) -> Iterator[str]:
    """Yield `a(b = 1, c = 2)` for `a.b` and `a.c`."""
    groups: dict[str, dict[str, str]] = defaultdict(dict)
    for name, text in modifiers.items():
        first, *rest = split_name(name)
        groups[first][".".join(rest)] = text
    for first, inside in groups.items():
        value = f" = {inside.pop('')}" if "" in inside else ""
        yield f"{first}({', '.join(_bracketed(inside))}){value}" if inside else first + value


def _with_values(found: Found, values: Mapping[str, Value]) -> tuple[Flat, set[str]]:
    applied: dict[str, str] = {}
    try:
        flat, frozen = _flattened(found, applied)
    except InputError:  # it may lack a size that the values give
        applied = {
            name: _text(each) for name, each in values.items() if _PLAIN_NAME.fullmatch(name)
        }
        if not applied:
            raise
        with suppress(InputError):
            return _flattened(found, applied)
        raise
    # A value may bring a conditional component to life, for which there are more values.
    while (needed := applied | _modifiers(flat, frozen, values)) != applied:
        applied = needed
        try:
            flat, frozen = _flattened(found, applied)
        except InputError as error:
            scalar_values(flat, {name: values[name] for name in applied})  # says what does not fit
            listed = ", ".join(f"{name} = {text}" for name, text in applied.items())
            error.cause = f"with {listed[:200]}, {error.cause}"
            raise
    return flat, frozen


def _modifiers(flat: Flat, frozen: set[str], values: Mapping[str, Value]) -> dict[str, str]:
    """Return, as Modelica, the values that rumoca must see."""
    found = {}
    for name, value in values.items():
        whole = name if name in flat.variables else name.rpartition("[")[0]
        if not (variable := flat.variables.get(whole)) or not variable.is_parameter:
            continue
        resized = whole == name and as_array(name, value).shape != variable.dims
        if whole in frozen or (resized and variable.dims):
            if not _PLAIN_NAME.fullmatch(name):
                raise InputError(
                    f'"{name}" shapes the equations, so it cannot be set for one element alone.',
                    fix="Set the whole array, or change the source.",
                )
            found[name] = _text(_literals(variable, name, value))
    return found


class _Literal(str):
    """The name of an enumeration's literal, which takes no quotes."""


def _literals(variable: Declaration, name: str, value: Value) -> Any:
    if isinstance(value, list | tuple | np.ndarray):
        return [_literals(variable, name, item) for item in value]
    number = as_number(variable, name, value)
    return _Literal(variable.literals[number - 1]) if variable.literals else number


def _text(value: Any) -> str:
    if isinstance(value, list | tuple | np.ndarray):
        return "{" + ", ".join(map(_text, value)) + "}"
    if isinstance(value, _Literal):
        return value
    if isinstance(value, str):
        return '"' + value.replace("\\", "\\\\").replace('"', '\\"') + '"'
    return json.dumps(value.item() if isinstance(value, np.generic) else value)
