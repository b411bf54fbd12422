"""A table of values over time, whatever file it came from."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError, located, suggest

Vector = NDArray[np.float64]

# Digits alone are an index, as in x[1].
_NAME_AND_UNIT = re.compile(r"(.*?\S) ?(?:\[(?![\d, ]+\])([^\[\]]*)\]|\(([^()]*)\)| / (\S+))")


@dataclass(frozen=True, eq=False)
class Table:
    """Named columns. Each is checked when it is asked for, so the others may hold anything."""

    path: Path
    names: tuple[str, ...]
    """The headers, without that of the time."""
    times: Vector
    """In seconds, and never decreasing. A repeated time marks a step."""
    _units: tuple[str, ...] = field(repr=False)
    _values: Callable[[int], Vector] = field(repr=False)
    _with_gaps: Callable[[int], Vector] | None = field(default=None, repr=False)

    def __contains__(self, name: str) -> bool:
        return bool(matches(name, self.names))

    def column(self, name: str, *, gaps: bool = False) -> Vector:
        """Return a column's values. The name may differ in case, and lack the unit.

        All are finite, unless `gaps` lets a cell that is empty, or marked as missing, be NaN.
        """
        with located(str(self.path)):
            return ((gaps and self._with_gaps) or self._values)(find(name, self.names))

    def unit(self, name: str) -> str:
        """Return the unit that the file gives a column; "" if it gives none."""
        with located(str(self.path)):
            return self._units[find(name, self.names)]


def split_unit(header: str) -> tuple[str, str]:
    """Return the name and the unit in `flow [m3/s]`, `flow (m3/s)` or `flow / m3/s`."""
    parts = _NAME_AND_UNIT.fullmatch(header) if len(header) < 1000 else None
    if parts is None or parts[1] == "der":
        return header, ""
    return parts[1], (parts[2] or parts[3] or parts[4] or "").strip()


def matches(name: str, headers: Sequence[str]) -> list[int]:
    """Return the headers that fit a name best."""
    readings: tuple[tuple[str, Callable[[str], str]], ...] = (
        (name, str),
        (name, lambda header: split_unit(header)[0]),
        (_folded(name), _folded),
        (_folded(name), lambda header: _folded(split_unit(header)[0])),
    )
    for wanted, read in readings:
        if found := [index for index, header in enumerate(headers) if read(header) == wanted]:
            return found
    return []


def find(name: str, headers: Sequence[str]) -> int:
    """Return the one header that a name means."""
    found = matches(name, headers)
    if not found:
        fix = suggest(name, filter(None, headers)) or "Check the header row."
        raise InputError(f'there is no column "{name}".', fix=fix)
    if len(found) > 1:
        both = " or ".join(f'"{headers[index]}"' for index in found[:3])
        fix = "Write the header exactly, and give each column a name of its own."
        raise InputError(f'"{name}" could be the column {both}.', fix=fix)
    return found[0]


def _folded(name: str) -> str:
    return " ".join(name.split()).casefold()
