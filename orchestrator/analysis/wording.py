"""Numbers and tables as text for a terminal."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.modes import Roots
from orchestrator.results.text import printable


def roots_text(roots: Roots) -> str:
    """Return "-1, -2 ± 3j", or "none"."""
    parts = (
        f"{root.real + 0:.6g}" + (f" ± {root.imag:.6g}j" if root.imag else "")
        for root in roots[roots.imag >= 0]
    )
    return ", ".join(parts) or "none"


def table(rows: Iterable[Sequence[str]]) -> str:
    """Return indented lines with the cells in columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)
    return "\n".join(f"  {line}" for line in lines)


def matrix(values: Array, rows: Sequence[str], columns: Sequence[str]) -> str:
    """Return a matrix with the names of its rows and columns."""
    cells = ([f"{v + 0: .6g}" if np.isfinite(v) else " integrates" for v in row] for row in values)
    body = ([name, *row] for name, row in zip(rows, cells, strict=True))
    return table([["", *(f" {name}" for name in columns)], *body])


def with_unit(name: str, units: Mapping[str, str]) -> str:
    """Return an axis label."""
    return printable(f"{name} [{units[name]}]" if units.get(name) else name)
