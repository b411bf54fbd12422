"""Which values are set on a finished model, and which must be built into it."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from math import isfinite
from numbers import Real
from typing import Any

from orchestrator.fmi.interface import Value

Values = Mapping[str, Value]


@dataclass(frozen=True)
class Survey:
    """What came of reading a class with some values built in."""

    settable: Mapping[str, tuple[str, float, float]]
    """The type and the bounds of each independent parameter and each input."""
    structural: tuple[str, ...] = ()
    refusal: str = ""
    """Why it could not be read."""
    warning: str = ""


def values_to_build_in(values: Values, survey: Callable[[Values], Survey]) -> dict[str, Value]:
    """Return as few of the values as will do. The others can be set at run time.

    Sizes and conditions come first, since they decide which other parameters exist.
    """
    built_in: dict[str, Value] = {}
    while rest := {name: value for name, value in values.items() if name not in built_in}:
        found = survey(built_in)
        if found.refusal:  # a parameter with no default, if not a fault that no value mends
            named = [name for name in rest if _mentions(found.refusal, name)]
            more = named or list(rest)
        else:
            unfit = [name for name, value in rest.items() if not _fits(name, value, found)]
            frozen = {_array(name) for name in found.structural}
            more = [name for name in unfit if _array(name) in frozen] or unfit
        if not more:
            break
        # An array and one of its elements go the same way, so that the reader sees any clash.
        arrays = {_array(name) for name in more}
        built_in |= {name: value for name, value in rest.items() if _array(name) in arrays}
    return dict(sorted(built_in.items()))


def scalars(name: str, value: Any, index: tuple[int, ...] = ()) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each element of a value, which may be a nested list."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        for position, part in enumerate(value, start=1):
            yield from scalars(name, part, (*index, position))
    else:
        yield f"{name}[{','.join(map(str, index))}]" if index else name, value


def as_key(values: Values) -> str:
    """Return text that differs whenever the values do."""
    return repr([(name, list(scalars("", value))) for name, value in sorted(values.items())])


def _array(name: str) -> str:
    return re.sub(r"\[[^]]*\]$", "", name)


def _mentions(text: str, name: str) -> bool:
    return f'"{_array(name)}"' in text or f'"{_array(name)}[' in text


def _fits(name: str, value: Value, survey: Survey) -> bool:
    """Tell whether the value can be set as it is. What cannot is left for the reader to judge."""
    elements = dict(scalars(name, value))
    if name not in elements:
        whole = {each for each in survey.settable if each.startswith(f"{name}[")}
        if not whole or whole != elements.keys():
            return False
    return all(
        each in survey.settable and _in_range(number, *survey.settable[each])
        for each, number in elements.items()
    )


def _in_range(value: Any, kind: str, low: float, high: float) -> bool:
    if not isinstance(value, Real) or isinstance(value, bool) != (kind == "Boolean"):
        return False
    try:
        number = float(value)
    except OverflowError:
        return False
    return isfinite(number) and low <= number <= high and (kind == "Real" or number.is_integer())
