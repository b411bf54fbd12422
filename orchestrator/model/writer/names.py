"""Modelica identifiers, strings and numbers for whatever a Model holds."""

import math
import re
import sys
from collections.abc import Iterable
from itertools import product

from orchestrator.errors import InputError

_RESERVED = frozenset(
    """algorithm and annotation block break class connect connector constant constrainedby der
    discrete each else elseif elsewhen encapsulated end enumeration equation expandable extends
    external false final flow for function if import impure in initial inner input loop model not
    operator or outer output package parameter partial protected public pure record redeclare
    replaceable return stream then true type when while within time Real Integer Boolean String
    AssertionLevel abs acos asin assert atan atan2 ceil cos cosh exp floor log max min noEvent rem
    sign sin sinh sqrt tan tanh""".split()  # noqa: SIM905
)
_ELEMENT = re.compile(r"(.+)\[([1-9]\d*(?:, ?[1-9]\d*)*)\]")
_QUOTED = re.compile(r"'[\w !#$%&()*+,\-./:;<>=?@\[\]^{}|~]+'", re.ASCII)

SPACE = "\0"
"""Stands for a space at which a line must not be broken."""


def check_class_name(name: str) -> None:
    """Refuse a name that a Modelica class cannot have."""
    if not _is_identifier(name):
        raise InputError(
            f'"{name}" cannot be the name of a Modelica class.',
            fix="Use letters, digits and _, start with a letter, and avoid Modelica's own words.",
        )


def _is_identifier(name: str) -> bool:
    return name.isascii() and name.isidentifier() and name not in _RESERVED


class Names:
    """Hands out identifiers, each one once: `wall.T[2]_c0` becomes `wall_T_2_c0`."""

    def __init__(self, prefix: str, class_name: str) -> None:
        self._prefix = prefix
        self._taken = {*_RESERVED, class_name}
        self._connectors: set[str] = set()
        self._counts: dict[str, int] = {}

    def is_plain(self, name: str) -> bool:
        """Return whether a name needs no change, and so has the first claim to its identifier."""
        return _is_identifier(name.removeprefix(self._prefix))

    def take(self, name: str) -> str:
        """Return the free identifier that is nearest to a name."""
        name = name.removeprefix(self._prefix)
        if _QUOTED.fullmatch(name):
            name = name.replace(" ", SPACE)
        elif not (name.isascii() and name.isidentifier()):
            name = "_".join(re.findall(r"[A-Za-z0-9]+", name))
            name = name if name[:1].isalpha() else f"x{name}"
        while name in self._taken:
            name = f"{name[:-1]}_'" if name.endswith("'") else f"{name}_"
        self._taken.add(name)
        return name

    def path(self, name: str) -> str:
        """Return a dotted name such as `bus.u` as it is, if connectors can be built to hold it."""
        head, *rest = name.removeprefix(self._prefix).split(".")
        free = head in self._connectors or head not in self._taken
        if not (rest and free and all(map(_is_identifier, (head, *rest)))):
            return self.take(name)
        self._connectors.add(head)
        self._taken.add(head)
        return ".".join((head, *rest))

    def numbered(self, stem: str) -> str:
        """Return the next identifier of a series such as v1, v2, ..."""
        self._counts[stem] = self._counts.get(stem, 0) + 1
        return self.take(f"{stem}{self._counts[stem]}")


def whole_arrays(names: Iterable[str]) -> dict[str, dict[tuple[int, ...], str]]:
    """Return the arrays whose elements are all among the names: their names by sorted index."""
    found: dict[str, dict[tuple[int, ...], str]] = {}
    for name in names:
        if element := _ELEMENT.fullmatch(name):
            found.setdefault(element[1], {})[tuple(map(int, element[2].split(",")))] = name
    return {
        base: dict(sorted(elements.items()))
        for base, elements in found.items()
        if math.prod(max(elements)) == len(elements)
        and set(product(*(range(1, size + 1) for size in max(elements)))) == elements.keys()
    }


def printable(text: str) -> str:
    """Return the text on one line, with no control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def string(text: str) -> str:
    """Return a string literal."""
    escaped = printable(text).replace("\\", "\\\\").replace('"', '\\"')
    return f'"{escaped}"'.replace(" ", SPACE)


def number(value: float) -> str:
    """Return a literal that reads back as the same number. Modelica has none for infinity."""
    if math.isnan(value):
        raise InputError(
            "the model holds a constant that is not a number, such as 0/0.",
            fix="Check the values of its parameters.",
        )
    value = max(-sys.float_info.max, min(float(value), sys.float_info.max))
    # A whole number stays short only while no product of a few can overflow an Integer.
    return str(int(value)) if value.is_integer() and abs(value) < 1e4 else repr(value)
