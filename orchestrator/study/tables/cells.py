"""The cells of a text table or a workbook, as text, before any is given a meaning."""

import csv
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date, time, timedelta
from pathlib import Path
from typing import Any, NamedTuple

from orchestrator.errors import InputError
from orchestrator.files import require_few_members
from orchestrator.study.tables.sequences import Lazy, packed
from orchestrator.study.tables.table import Vector

MAX_TABLE_BYTES = 256 << 20
MAX_UNPACKED_BYTES = 1 << 30
MAX_CELLS = 30_000_000

_WORKBOOK_ROWS = 1 << 20  # as in Excel


class Row(NamedTuple):
    number: int
    """As an editor or a spreadsheet counts."""
    cells: list[str]


@dataclass(frozen=True)
class Column:
    """The cells of one column, with what a message needs in order to point at one."""

    name: str
    cells: Sequence[str]
    rows: Sequence[Row]
    quick: Callable[[str], Vector | None] | None = None
    """Given the decimal mark, or "", it returns the numbers if each is plain, and else None."""

    def refusal(self, index: int, cause: str, fix: str) -> InputError:
        """Return the error for one cell."""
        place = f'row {self.rows[index].number}, column "{self.name}"'
        return InputError(cause, place=place, fix=fix)

    def quoted(self, index: int) -> str:
        """Return a cell for a message."""
        cell = self.cells[index]
        return f'"{cell}"' if cell.isprintable() and len(cell) < 60 else ascii(cell[:60])


def text_rows(text: str, delimiter: str, first: int = 1) -> Iterator[Row]:
    """Yield the rows that are not empty. The delimiter " " is any run of blanks.

    `first` is the number of the text's first line.
    """
    lines: Iterable[str] = (line[0] for line in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    number = first
    try:
        for cells in reader:
            spans_lines = first + reader.line_num > number + 1
            if spans_lines and any(_swallows_rows(cell, delimiter) for cell in cells):
                raise csv.Error("a quotation mark opens a cell that runs over the next rows")
            cells = [cell.strip() for cell in cells]
            if delimiter == " " and cells[:1] == ["#"]:  # the mark is no cell of its own
                cells[:2] = [" ".join(cells[:2])]
            if any(cells):
                yield Row(number, cells)
            number = first + reader.line_num
    except csv.Error as error:
        fix = "Close or remove the quotation mark, if there is one."
        raise InputError(f"{error}.", place=f"row {number}", fix=fix) from error


def _swallows_rows(cell: str, delimiter: str) -> bool:
    return any(delimiter in line and re.search(r"\d", line) for line in cell.split("\n")[1:])


def require_few_cells(count: int) -> None:
    """Refuse a table with too many cells."""
    if count > MAX_CELLS:
        fix = "Keep only the rows and columns that the study needs."
        raise InputError(f"the table has more than {MAX_CELLS:,} cells, the limit.", fix=fix)


def workbook_sheets(path: Path, only: str | None) -> dict[str, Sequence[Row]]:
    """Return each sheet's rows. With `only`, the other sheets come back empty."""
    from openpyxl import load_workbook

    try:
        require_few_members(path)
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                cause = f"the workbook unpacks to more than {MAX_UNPACKED_BYTES:,} bytes."
                raise InputError(cause, fix="Save the one sheet as CSV.")
            for member in archive.infolist():
                if "worksheets/" in member.filename and member.file_size > 4 * MAX_CELLS:
                    _count_cells(archive, member)
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that are not read
            book = load_workbook(file, read_only=True, data_only=True, keep_links=False)
            return {
                sheet.title: _kept(_sheet_rows(sheet))
                if only is None or sheet.title.casefold() == only.casefold()
                else []
                for sheet in book.worksheets
            }
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its ZIP and XML readers raise
        cause = f"this is damaged, or is no .xlsx workbook ({type(error).__name__})."
        raise InputError(cause, fix="Save it again, as .xlsx or CSV.") from error


def _count_cells(archive: zipfile.ZipFile, sheet: zipfile.ZipInfo) -> None:
    """Counting tags takes seconds, where reading the cells would take many minutes."""
    count = 0
    with archive.open(sheet) as file:
        while piece := file.read(1 << 22):
            count += sum(map(piece.count, (b"<c ", b"<c>", b"<c/", b"<x:c ", b"<x:c>")))
            require_few_cells(count)


def _kept(rows: Iterable[Row]) -> Sequence[Row]:
    plain = packed(rows)
    return Lazy(lambda: map(Row._make, plain))


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    sheet.reset_dimensions()  # some programs state too few rows
    visited = 0
    for number, row in enumerate(sheet.iter_rows(), start=1):
        if number > _WORKBOOK_ROWS:
            raise ValueError("more rows than a sheet can have")
        visited += len(row)
        require_few_cells(visited)
        if any(cells := [_as_text(cell) for cell in row]):
            yield Row(number, cells)


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, date | time):
        return value.isoformat().removesuffix("T00:00:00")  # a date alone arrives as midnight
    if isinstance(value, timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(value, int | float) and re.fullmatch(r'[^"\\]*%.*', cell.number_format or ""):
        return f"{100 * value:g}%"  # as it is shown: it could mean either number
    if isinstance(value, float) and re.search(r"\.\d{3}$", repr(value)):
        return f"{value!r}0"  # 1.2340 cannot be taken for a thousand and more
    return str(value).strip()
