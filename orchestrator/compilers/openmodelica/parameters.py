"""The parameters of a class as omc lists them, which tells what only its front end knows."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import InputError
from orchestrator.sources.outline import NAME

_PART = rf"(?:{NAME})(?:\[[^\]\n]*\])?"
_DECLARATION = re.compile(
    r"^  (?:protected )?(?P<final>final )?parameter (?:input |output )?"
    rf"(?:enumeration\((?P<choices>[^)\n]*)\)|\S+) (?P<name>{_PART}(?:\.{_PART})*)",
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
    }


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
