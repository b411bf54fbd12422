"""Checks the values that a user gives an FMU, so that none is ignored or mangled."""

import re
import sys
from collections.abc import Iterator, Mapping
from math import prod
from typing import Any

from orchestrator.errors import InputError, suggest
from orchestrator.fmi.description import Description, Element
from orchestrator.fmi.interface import Value

Scalar = float | int | str
Setting = tuple[Element, Scalar]

_LARGEST_FLOAT32 = 3.4028234663852886e38
_RANGES: Mapping[str, tuple[float, float]] = {
    "Boolean": (0, 1),
    "Integer": (-(2**31), 2**31 - 1),
    "Float32": (-_LARGEST_FLOAT32, _LARGEST_FLOAT32),
    **{f"Int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"UInt{bits}": (0, 2**bits - 1) for bits in (8, 16, 32, 64)},
}


def structural(description: Description, values: Mapping[str, Value]) -> dict[str, Value]:
    """Return those of the values that are of structural parameters."""
    return {
        name: value
        for name, value in values.items()
        if name in description.elements and description.elements[name].variable.structural
    }


def structure(description: Description, values: Mapping[str, Value]) -> Description:
    """Return the description with the array sizes that the structural parameters give."""
    lengths = {
        description.ports[name].alias_of or name: scalar(description.elements[name], value)
        for name, value in structural(description, values).items()
    }
    whole = {name: length for name, length in lengths.items() if isinstance(length, int)}
    return description.resized(whole) if whole else description


def settings(description: Description, values: Mapping[str, Value]) -> list[Setting]:
    """Return the values as checked scalars. Arrays are given as nested lists, or by element."""
    found: dict[tuple[str, int, int], Setting] = {}
    for name, given in values.items():
        for element, value in _spread(description, name, given):
            _require_settable(description, element)
            setting = (element, scalar(element, value))
            address = (element.variable.kind, element.variable.reference, element.offset)
            other, earlier = found.setdefault(address, setting)
            if stored(other, earlier) != stored(*setting):
                raise InputError(
                    f'"{other.port.name}" is set to {earlier!r} and, as "{name}", to {value!r}.',
                    fix="They are one variable: set it once.",
                )
    return list(found.values())


def stored(element: Element, value: Any) -> Any:
    """Return a value as the FMU holds it, or the reverse: they differ for a negated alias."""
    if not element.variable.negated:
        return value
    return int(not value) if element.port.type == "Boolean" else -value


def inputs(description: Description, values: Mapping[str, float]) -> list[Setting]:
    """Return the inputs' first values. Like their later ones, doubles are taken as they come."""
    given = ((description.element(name), value) for name, value in values.items())
    return [
        (element, value if element.variable.kind in ("Real", "Float64") else signal(element, value))
        for element, value in given
        if element.variable.kind != "Clock"  # which has no value, and cannot tick yet
    ]


def signal(element: Element, value: float) -> Scalar:
    """Return an input's value, which has travelled as a double, in its own type, or refuse it."""
    rounded_up = (
        element.variable.kind.endswith("Int64") and value == _RANGES[element.variable.kind][1] + 1
    )
    return scalar(element, int(value) - 1 if rounded_up else value)


def scalar(element: Element, value: Any) -> Scalar:
    """Return a value in the variable's own type, or refuse it."""
    port = element.port
    if port.type == "String":
        if not isinstance(value, str) or "\0" in value:
            raise InputError(f'"{port.name}" takes text, not {value!r}.', fix="Put it in quotes.")
        return value
    if port.type == "Enumeration" and port.choices:
        return _choice(element, value)
    number = _number(element, value)
    low, high = _RANGES.get(element.variable.kind, (port.minimum, port.maximum))
    low, high = max(low, port.minimum), min(high, port.maximum)
    if not low <= number <= high:
        bound = f"at least {low}" if number < low else f"at most {high}"
        raise InputError(f'"{port.name}" must be {bound}, not {value!r}.')
    return number


def _number(element: Element, value: Any) -> float | int:
    name, family = element.port.name, element.port.type
    if hasattr(value, "tolist"):  # a NumPy scalar
        value = value.tolist()
    if family == "Boolean":
        if value not in (0, 1):
            raise InputError(f'"{name}" takes true or false (1 or 0), not {value!r}.')
        return int(value)
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise InputError(f'"{name}" takes a number, not {value!r}.')
    if family != "Real" and isinstance(value, int):
        return int(value)
    if not abs(value) <= sys.float_info.max:
        raise InputError(f'"{name}" takes a finite number, not {value!r}.')
    number = float(value)
    if family != "Real" and not number.is_integer():
        raise InputError(f'"{name}" takes a whole number, not {value!r}.')
    return number if family == "Real" else int(number)


def _choice(element: Element, value: Any) -> int:
    port = element.port
    for name, number in port.choices:
        # Modelica writes the type in front, as in Init.SteadyState.
        named = isinstance(value, str) and (value == name or value.endswith(f".{name}"))
        numbered = value == number and not isinstance(value, bool)
        if (named or numbered) and port.minimum <= number <= port.maximum:
            return number
    allowed = [f"{name} ({n})" for name, n in port.choices if port.minimum <= n <= port.maximum]
    raise InputError(
        f'{value!r} is not a value of "{port.name}".', fix=f"Choose from: {', '.join(allowed)}."
    )


def is_settable(element: Element) -> bool:
    """Return whether the FMU would take a value for a variable, and not calculate its own."""
    variable = element.variable
    given = element.port.causality == "input" or variable.initial != "calculated"
    return given and variable.variability != "constant"


def _require_settable(description: Description, element: Element) -> None:
    if is_settable(element):
        return
    port = element.port
    cause = "is a constant" if element.variable.variability == "constant" else "is calculated"
    settable = [name for name, each in description.ports.items() if each.causality == "parameter"]
    raise InputError(
        f'"{port.name}" {cause} in {description.name}, which would ignore a value for it.',
        fix=f"Set a parameter instead, or change the model. {suggest(port.name, settable)}".strip(),
    )


def _spread(description: Description, name: str, value: Any) -> Iterator[tuple[Element, Any]]:
    """Yield each scalar that a name stands for, with its part of the value."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if name in description.elements:
        yield description.elements[name], value
        return
    pattern = re.compile(re.escape(name) + r"\[(\d+(?:, *\d+)*)\]")
    indexed = {
        tuple(map(int, match[1].split(","))): element
        for each, element in description.elements.items()
        if (match := pattern.fullmatch(each))
    }
    if not indexed:
        if name not in description.named or value:  # else an empty array, rightly given nothing
            yield description.element(re.sub(r", +(?=\d)", ",", name)), value
        return
    shape = [len(set(axis)) for axis in zip(*indexed, strict=False)]
    flat = _flattened(value, shape)
    if flat is None or prod(shape) != len(indexed):
        raise InputError(
            f'"{name}" is an array of size {" × ".join(map(str, shape))}, and the value is not.',
            fix=f'Give a list of that size, or one element: "{indexed[min(indexed)].port.name}".',
        )
    yield from zip((indexed[index] for index in sorted(indexed)), flat, strict=True)


def _flattened(value: Any, shape: list[int]) -> list[Any] | None:
    rows = [value]
    for length in shape:
        if not all(isinstance(row, list | tuple) and len(row) == length for row in rows):
            return None
        rows = [item for row in rows for item in row]
    return rows
