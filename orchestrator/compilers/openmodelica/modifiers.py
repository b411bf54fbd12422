"""Values as Modelica modifiers, in which no name or string can be anything but itself."""

import re
import sys
from collections.abc import Mapping
from typing import Any

from orchestrator.errors import InputError, located
from orchestrator.sources.outline import NAME, split_name

_ESCAPES = str.maketrans({"\\": "\\\\", '"': '\\"', "\n": "\\n", "\r": "\\r"})
_LARGEST_INTEGER = 2**31 - 1


def quoted(text: str) -> str:
    """Return a Modelica string literal."""
    return f'"{text.translate(_ESCAPES)}"'


def modifiers(values: Mapping[str, Any]) -> str:
    """Return the values as the inside of a modification: `n = 3, tank.area = {1, 2.5}`."""
    written = []
    for name, value in values.items():
        _check_name(name)
        with located(name):
            written.append(f"{name} = {_literal(value)}")
    return ", ".join(written)


def _check_name(name: str) -> None:
    parts = split_name(name)
    if ".".join(parts) == name and parts and all(re.fullmatch(NAME, part) for part in parts):
        return
    whole = re.sub(r"\[[\d, ]+\]", "", name)
    if whole != name:
        raise InputError(
            f'OpenModelica fixes "{name}" when it compiles, and cannot take one element then.',
            fix=f'Give the whole array, as "{whole}" = [...].',
        )
    raise InputError(f'"{name}" is not a Modelica name.')


def _literal(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, str) and "\0" not in value:
        return quoted(value)
    if isinstance(value, list | tuple):
        return f"{{{', '.join(map(_literal, value))}}}" if value else "fill(0, 0)"
    if not isinstance(value, int | float) or not abs(value) <= sys.float_info.max:
        raise InputError(f"{value!r:.60} is no finite number, Boolean, text or list of those.")
    number = float(value)
    # A whole number is written as one, since it must also do for an Integer or an enumeration.
    whole = number.is_integer() and abs(number) <= _LARGEST_INTEGER
    return str(int(number)) if whole else repr(number)
