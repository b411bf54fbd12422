"""From a file to a Table."""

import os
import re
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path

from orchestrator.errors import InputError, located, suggest
from orchestrator.files import require_file
from orchestrator.study.tables.cells import MAX_TABLE_BYTES, Column, Row, workbook_sheets
from orchestrator.study.tables.layout import (
    MAX_ROWS_ABOVE_DATA,
    Layout,
    cell_of,
    find_layout,
    is_comment,
    is_units_row,
)
from orchestrator.study.tables.notation import Notation, is_number
from orchestrator.study.tables.sequences import Lazy
from orchestrator.study.tables.stamps import is_bare_date, is_clock
from orchestrator.study.tables.table import Table, Vector, find, split_unit
from orchestrator.study.tables.text_file import TextFile
from orchestrator.study.tables.times import bare_unit, read_times
from orchestrator.study.tables.trajectory import is_trajectory, read_trajectory

_CHOICES = {"decimal": (".", ","), "date_order": ("day-first", "month-first")}
_ISO_STAMP = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?")
_UNREAD_KINDS = {
    b"\xd0\xcf\x11\xe0": "an old .xls or a locked workbook",
    b"MATLAB ": "MATLAB's own",
}


def read_series(
    path: str | os.PathLike[str], column: str, **options: str | None
) -> tuple[Vector, Vector]:
    """Return the times and the values of one column. The options are those of `read_table`."""
    table = read_table(path, **options)
    return table.times, table.column(column)


def read_table(
    path: str | os.PathLike[str],
    *,
    time: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> Table:
    """Read a table. An option is needed only where the file leaves a doubt, and the error says so.

    `time` names the time column and `sheet` the sheet of a workbook. `decimal` is "." or ",", and
    `date_order` "day-first" or "month-first". Timestamps count seconds from the first row.
    """
    path = Path(path)
    for option, value in (("decimal", decimal), ("date_order", date_order)):
        if value is not None and value not in _CHOICES[option]:
            fix = 'Write "{}" or "{}".'.format(*_CHOICES[option])
            raise InputError(f'"{value}" is not a choice.', place=option, fix=fix)
    start = _first_bytes(path)
    is_workbook = start.startswith(b"PK\x03\x04")
    with located(str(path)):
        if sheet is not None and not is_workbook:
            raise InputError("this is no workbook, and has no sheets.", fix="Leave out `sheet`.")
        if is_trajectory(start):
            return read_trajectory(path)
        text = None if is_workbook else TextFile(path, time)
        rows = _sheet(path, sheet, time) if text is None else Lazy(text.rows)
        layout = find_layout(rows, time)
        if layout is None:
            raise InputError(
                "no table was found: it takes a header of two names or more, and a row of numbers.",
                fix=f'Begin the table with a row such as "time,flow".{_depth_limit(rows)}',
            )
        position = layout.time if time is None else find(time, layout.headers)
        if position is None:
            raise InputError(
                f"none of the columns is known to be the time: {', '.join(layout.headers[:12])}.",
                fix=f'Head it "time", or name it, as in time = "{layout.headers[0]}".'
                + _depth_limit(rows),
            )
        if text is not None:
            _require_even_rows(layout, text)
        return _table(path, layout, position, rows, text, decimal, date_order)


def _depth_limit(rows: Iterable[Row]) -> str:
    is_long = any(islice(rows, MAX_ROWS_ABOVE_DATA, None))
    return f" At most {MAX_ROWS_ABOVE_DATA} rows may stand above the data, the limit." * is_long


def _first_bytes(path: Path) -> bytes:
    require_file(path, MAX_TABLE_BYTES)
    try:
        with path.open("rb") as file:
            start = file.read(32)
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}.", place=str(path)) from error
    for mark, kind in _UNREAD_KINDS.items():
        if start.startswith(mark) and path.suffix.lower() in (".xls", ".xlsx", ".mat"):
            cause = f"this kind of file ({kind}) is not read."
            raise InputError(cause, place=str(path), fix="Save it as CSV or a plain .xlsx.")
    return start


def _sheet(path: Path, name: str | None, time: str | None) -> Sequence[Row]:
    sheets = workbook_sheets(path, name)
    if name is not None and name.casefold() not in map(str.casefold, sheets):
        raise InputError(f'there is no sheet "{name}".', fix=suggest(name, sheets))
    layouts = {title: find_layout(rows, time) for title, rows in sheets.items()}
    found = [title for title, layout in layouts.items() if layout and layout.time is not None]
    found = found or [title for title, layout in layouts.items() if layout]
    if len(found) > 1:
        cause = f"several sheets hold a table: {', '.join(found)}."
        raise InputError(cause, fix=f'Say which, as in sheet = "{found[0]}".')
    return sheets[found[0]] if found else []


def _require_even_rows(layout: Layout, text: TextFile) -> None:
    """Refuse a row whose cells may have slipped into the wrong columns. Remarks may be left off."""
    width = max(position + 1 for position, header in enumerate(layout.headers) if header)
    delimiter, first = text.delimiter, layout.data[0]
    shapes: dict[tuple[int, bool], Row] = {}  # the first row of each
    for last in text.telling_rows(first.number):
        shapes.setdefault((len(last.cells), any(last.cells[width:])), last)
    numeric = [
        position + 1
        for row in (first, last)
        for position, cell in enumerate(row.cells[:width])
        if is_number(cell)
    ]
    needed = max(numeric, default=0)
    for number, cells in shapes.values():
        if len(cells) < needed or any(cells[width:]):
            fix = "Give the row one cell for each column, with no gap."
            if delimiter == "," and len(cells) > width:
                fix = "If its numbers hold commas, put semicolons between the columns."
            cause = f"the header has {width} columns, and this row has {len(cells)}."
            raise InputError(cause, place=f"row {number}", fix=fix)


def _table(
    path: Path,
    layout: Layout,
    position: int,
    rows: Sequence[Row],
    text: TextFile | None,
    decimal: str | None,
    date_order: str | None,
) -> Table:
    """`position` is that of the time."""
    headers, first = layout.headers, layout.data[0]
    data: Sequence[Row] = Lazy(
        lambda: (row for row in rows if row.number >= first.number and not is_comment(row))
    )
    notation = Notation(data, text.delimiter if text else "", decimal)
    large = text if text and text.is_large else None

    def column(at: int) -> Column:
        quick = partial(large.plain_column, first.number, at) if large else None
        return Column(headers[at], Lazy(lambda: (cell_of(row, at) for row in data)), data, quick)

    parts, stamps, known = _date_and_clock(first, position), column(position), None
    if len(parts) > 1:
        pieces = Lazy(lambda: ([cell_of(row, at) for at in parts] for row in data))
        joined = Lazy(lambda: (" ".join(cells) if all(cells) else "" for cells in pieces))
        stamps = Column(headers[position], joined, data)
    elif large and _ISO_STAMP.fullmatch(cell_of(first, position)):
        known = large.plain_stamps(first.number, position)
    notes = [cell_of(row, position) for row in layout.notes]
    times = read_times(stamps, notes, notation, date_order, known)

    kept = [at for at, header in enumerate(headers) if header and at not in parts]
    units_row = next(filter(is_units_row, layout.notes), Row(0, []))
    units = (bare_unit(cell_of(units_row, at)) or split_unit(headers[at])[1] for at in kept)
    names = tuple(headers[at] for at in kept)
    return Table(
        path,
        names,
        times,
        tuple(units),
        lambda index: notation.read(column(kept[index])),
        lambda index: notation.read_with_gaps(column(kept[index])),
    )


def _date_and_clock(first: Row, position: int) -> tuple[int, ...]:
    """Return the columns that make up the time: two, if the date and the clock stand apart."""
    dates = [at for at, cell in enumerate(first.cells) if is_bare_date(cell)]
    clocks = [at for at, cell in enumerate(first.cells) if is_clock(cell)]
    if position in clocks and dates:
        return dates[0], position
    if position in dates and clocks:
        return position, clocks[0]
    return (position,)
