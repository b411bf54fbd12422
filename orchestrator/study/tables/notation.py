"""Numbers with a decimal point or comma. Where a cell could be two numbers, it is refused."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress, islice

import numpy as np

from orchestrator.study.tables.cells import Column, Row
from orchestrator.study.tables.sequences import Lazy
from orchestrator.study.tables.table import Vector

_SPACES = "'\u2019\u00a0\u202f\u2009 "  # what else may group thousands
_EARLY_ROWS = 1000
_OTHER = {".": ",", ",": "."}
_GAPS = {"", "-", "--", "?", "na", "n/a", "#n/a", "#nv", "nan", "none", "null"}
_TRUTHS = {"true": "1", "false": "0"}
_PLAIN = {
    ".": re.compile(r"[+\-−]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+\-−]?\d+)?", re.ASCII),
    ",": re.compile(r"[+\-−]?(?:\d+(?:,\d+)?|,\d+)(?:[eE][+\-−]?\d+)?", re.ASCII),
}
_GROUPED = {
    mark: re.compile(
        rf"[+\-−]?[1-9]\d{{0,2}}([{other}{_SPACES}])\d{{3}}(?:\1\d{{3}})*(?:[{mark}]\d+)?", re.ASCII
    )
    for mark, other in _OTHER.items()
}
_AS_IN_PYTHON = re.compile(_PLAIN["."].pattern.replace("−", ""), re.ASCII)
_DOUBTFUL = re.compile(r"[+\-−]?[1-9]\d{0,2}[.,]\d{3}")
_FOR_PYTHON = {
    mark: str.maketrans(f"{mark}−", ".-", other + _SPACES) for mark, other in _OTHER.items()
}


def is_number(cell: str) -> bool:
    """Say whether a cell is a number with either decimal mark."""
    return _fits(cell, ".") or _fits(cell, ",")


@dataclass(frozen=True)
class Notation:
    """How one table writes its numbers."""

    rows: Sequence[Row]
    delimiter: str
    """Empty in a workbook."""
    decimal: str | None
    """The decimal mark, if the user has said."""

    def read(self, column: Column) -> Vector:
        """Return a column's numbers."""
        if (
            column.quick
            and (values := column.quick(self.decimal or self._early_mark(column))) is not None
        ):
            return values
        mark = self.decimal or self._mark(column)
        texts = (self._for_python(column, at, cell, mark) for at, cell in enumerate(column.cells))
        values = np.fromiter(map(float, texts), float)
        for index in map(int, np.flatnonzero(np.isinf(values))):
            raise column.refusal(index, f"{column.quoted(index)} is too large.", "Correct it.")
        return values

    def _early_mark(self, column: Column) -> str:
        """Return the decimal mark if the first rows leave no doubt of it; else ""."""
        if shown := next(filter(None, map(_shown_mark, islice(column.cells, _EARLY_ROWS))), ""):
            return shown
        marks = {_shown_mark(cell) for row in islice(self.rows, 100) for cell in row.cells} - {""}
        return marks.pop() if len(marks) == 1 else "" if marks or self.delimiter == ";" else "."

    def read_with_gaps(self, column: Column) -> Vector:
        """Return a column's numbers, with NaN where a logger has left one out."""
        seen = np.fromiter((cell.lower() not in _GAPS for cell in column.cells), bool)
        cells = Lazy(lambda: compress(column.cells, seen))
        rows = Lazy(lambda: compress(column.rows, seen))
        values = np.full(len(seen), np.nan)
        values[seen] = self.read(column if seen.all() else Column(column.name, cells, rows))
        return values

    def _for_python(self, column: Column, index: int, cell: str, mark: str) -> str:
        if mark == "." and _AS_IN_PYTHON.fullmatch(cell):
            return cell
        # Between commas, "100 200" is how FMPy writes an array.
        if _fits(cell, mark) and not (self.delimiter == "," and " " in cell):
            return cell.translate(_FOR_PYTHON[mark])
        if cell.lower() in _TRUTHS:
            return _TRUTHS[cell.lower()]
        raise column.refusal(index, *_fault(cell, column.quoted(index), mark))

    def _mark(self, column: Column) -> str:
        """Return the decimal mark that the column shows, or else the rest of the table."""
        shown = next(filter(None, map(_shown_mark, column.cells)), "")
        doubtful: dict[str, int] = {}
        for index, cell in enumerate(column.cells):
            if cell[-4:-3] != shown and _DOUBTFUL.fullmatch(cell):
                doubtful.setdefault(cell[-4], index)
        mark = shown or (self._mark_elsewhere if doubtful else ".")
        for separator, index in doubtful.items():
            if separator != mark and not _groups_thousands(column.cells, mark):
                cell = column.cells[index]
                raise column.refusal(
                    index,
                    f'"{cell}" is ambiguous: it could be {cell.replace(",", ".")} or '
                    f"{cell.replace(separator, '')}.",
                    'Say which mark comes before the decimals: decimal = "," or decimal = ".".',
                )
        return mark

    @cached_property
    def _mark_elsewhere(self) -> str:
        marks = {_shown_mark(cell) for row in self.rows for cell in row.cells} - {""}
        if not marks:  # semicolons come from countries where a point may group thousands
            return "" if self.delimiter == ";" else "."
        return marks.pop() if len(marks) == 1 else ""


def _fits(cell: str, mark: str) -> bool:
    return bool(_PLAIN[mark].fullmatch(cell) or _GROUPED[mark].fullmatch(cell))


def _shown_mark(cell: str) -> str:
    """Return the only decimal mark with which a cell is a number; else ""."""
    point = _fits(cell, ".")
    return "" if point == _fits(cell, ",") else "." if point else ","


def _groups_thousands(cells: Iterable[str], mark: str) -> bool:
    """Say whether a cell such as 1,234.5 proves that the other mark groups thousands."""
    return bool(mark) and any(_OTHER[mark] in cell and _shown_mark(cell) == mark for cell in cells)


def _fault(cell: str, quoted: str, mark: str) -> tuple[str, str]:
    """Return the cause and the fix for a cell that cannot be read."""
    if not cell:
        return "the cell is empty: the column has a gap.", "Fill it in, or delete the row."
    if cell.endswith("%"):
        return (
            f"{quoted} is ambiguous: it could be a percentage or a fraction.",
            "Write the plain number that the model needs, with no percent format.",
        )
    if _shown_mark(cell) == _OTHER[mark]:
        cause = f'{quoted} does not fit the decimal mark of this column, "{mark}".'
        return cause, "Write all its numbers the same way."
    return f"{quoted} is not a number.", "Put a finite number there, or delete the row."
