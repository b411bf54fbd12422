"""The parameters of a class as omc lists them, which tells what only its front end knows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import InputError
from orchestrator.sources.outline import NAME

_PART = rf"(?:{NAME})(?:\[[^\]\n]*\])?"
_STRING = re.compile(r'"(?:[^"\\]|\\.)*"?')
_START = re.compile(r"\bstart = (.*?)(?:, \w+ = |\)\s*;?$)")
_PATH = re.compile(rf"{_PART}(?:\.{_PART})*")
_DECLARATION = re.compile(
    r"^  (?:protected )?(?P<final>final )?(?:discrete )?(?P<kind>parameter|input) "
    r"(?:input |output )?(?:enumeration\((?P<choices>[^)\n]*)\)|\S+) "
    rf"(?P<name>{_PATH.pattern})(?P<rest>.*)",
    re.MULTILINE,
)


@dataclass(frozen=True)
class Parameter:
    final: bool
    """Also where omc has made it so, by putting its value into sizes or equations."""
    choices: tuple[str, ...]
    """The literals of an enumeration."""


def parameters_in(listing: str) -> dict[str, Parameter]:
    """Return the scalar parameters in what `instantiateModel` gives by default."""
    return {
        found["name"]: Parameter(bool(found["final"]), (*re.findall(NAME, found["choices"] or ""),))
        for found in _DECLARATION.finditer(listing)
        if found["kind"] == "parameter"
    }


def behind_attributes(listing: str) -> set[str]:
    """Return the parameters that decide the start values and bounds of inputs and parameters."""
    wanted: set[str] = set()
    bindings: dict[str, set[str]] = {}
    for found in _DECLARATION.finditer(listing):
        attributes, binding = _attributes_and_binding(found["rest"])
        wanted.update(_PATH.findall(attributes))
        if found["kind"] == "parameter":
            bindings[found["name"]] = set(_PATH.findall(binding))
    reached: set[str] = set()
    while wanted := (wanted & bindings.keys()) - reached:
        reached |= wanted
        wanted = set().union(*(bindings[name] for name in wanted))
    return reached


def has_calculated_start(listing: str) -> bool:
    """Tell whether an input starts from more than a literal, or a parameter that is one."""
    parts = [
        (each, *_attributes_and_binding(each["rest"])) for each in _DECLARATION.finditer(listing)
    ]
    bindings = {each["name"]: binding for each, _, binding in parts if each["kind"] == "parameter"}

    def uses_parameters(text: str) -> bool:
        return not bindings.keys().isdisjoint(_PATH.findall(text))

    inputs = (attributes for each, attributes, _ in parts if each["kind"] == "input")
    starts = (start for attributes in inputs for start in _START.findall(attributes))
    return any(uses_parameters(bindings.get(start, start)) for start in starts)


def _attributes_and_binding(rest: str) -> tuple[str, str]:
    """Split `(start = a) = b "text";`, without its strings, at the binding's sign."""
    text, depth = _STRING.sub("", rest), 0
    for at, letter in enumerate(text):
        depth += (letter == "(") - (letter == ")")
        if letter == "=" and not depth:
            return text[:at], text[at:]
    return text, ""


def holds_text(value: Any) -> bool:
    """Tell whether a value is or holds text, which may be a string or an enumeration's literal."""
    return (
        any(map(holds_text, value)) if isinstance(value, list | tuple) else isinstance(value, str)
    )


def numbered(name: str, value: Any, parameters: Mapping[str, Parameter]) -> Any:
    """Return a value with numbers in place of literals, if the parameter is an enumeration."""
    arrays = {re.sub(r"\[[^]]*\]", "", each): found for each, found in parameters.items()}
    choices = arrays[name].choices if name in arrays else ()

    def number(item: Any) -> Any:
        if isinstance(item, list | tuple):
            return [number(each) for each in item]
        if not isinstance(item, str):
            return item
        if (literal := item.rpartition(".")[2]) not in choices:
            raise InputError(
                f'"{item}" is not a value of "{name}".', fix=f"Choose from: {', '.join(choices)}."
            )
        return choices.index(literal) + 1

    return number(value) if choices else value
