"""Finding the table among the rows: its delimiter, header, units and data."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from orchestrator.errors import InputError
from orchestrator.study.tables.cells import Row, text_rows
from orchestrator.study.tables.notation import is_number
from orchestrator.study.tables.stamps import is_clock, is_date
from orchestrator.study.tables.table import matches
from orchestrator.study.tables.times import bare_unit, is_time_unit, time_rank

MAX_ROWS_ABOVE_DATA = 200
MAX_COLUMNS = 100_000

_MOST_NOTES = 3
_DELIMITERS = "\t;|, "  # in the order in which they win a tie


@dataclass(frozen=True)
class Layout:
    headers: list[str]
    notes: Sequence[Row]
    """The rows between the header and the data: units and descriptions."""
    data: Sequence[Row]
    """Its first rows."""
    time: int | None
    """The position of the time column, if one is recognised."""


def find_delimiter(text: str, time: str | None) -> tuple[str, bool]:
    """Return the delimiter that makes the most cells into values, and whether line 1 names it."""
    if hint := re.match(r'"?sep=([^\n"])"?\n', text):  # as Excel reads it
        delimiters, text = hint[1], text[hint.end() - 1 :]
    else:
        delimiters = _DELIMITERS
    head = "".join(line[0] for line in islice(re.finditer(r".*\n?", text), 2 * MAX_ROWS_ABOVE_DATA))
    if any(map(_is_too_wide, head.split("\n"))):
        cause = f"the table has more than {MAX_COLUMNS:,} columns, the limit."
        raise InputError(cause, fix="Put each variable in a column, and each time in a row.")

    def merit(delimiter: str) -> tuple[bool, bool, float]:
        rows: list[Row] = []
        with suppress(InputError):
            rows.extend(text_rows(head, delimiter))
        if (layout := find_layout(rows, time)) is None:
            return False, False, float(delimiter != " " and head.count(delimiter))
        cells = [cell for row in layout.data[:20] for cell in row.cells if cell]
        # Blanks also split names and timestamps, so they count only where all else fails.
        return True, delimiter != " ", sum(map(_is_value, cells)) / len(cells)

    return max(delimiters, key=merit), hint is not None


def find_layout(every_row: Iterable[Row], time: str | None) -> Layout | None:
    """Return the first header that has data below it. One that names the time is preferred."""
    fallback, rows = None, list(islice(every_row, MAX_ROWS_ABOVE_DATA + 20))
    for start in range(1, min(len(rows), MAX_ROWS_ABOVE_DATA + 1)):
        if not _is_data(rows[start]):
            continue
        best = max(_candidates(rows, start, time), key=lambda each: each[0], default=None)
        if best is None:
            continue
        (rank, _), index, column = best
        data = [row for row in rows[start:] if not is_comment(row)]
        notes = [row for row in rows[index + 1 : start] if not is_comment(row)]
        layout = Layout(_headers(rows[index]), notes, data, column if rank else None)
        only_words = not any(map(_is_value, layout.headers))
        if rank and (only_words or _is_value(cell_of(data[0], column))):
            return layout
        if only_words:
            fallback = fallback or layout
    return fallback


def cell_of(row: Row, position: int) -> str:
    """Return a cell; "" beyond the row's end."""
    return row.cells[position] if position < len(row.cells) else ""


def is_units_row(row: Row) -> bool:
    """Say whether a row above the data gives units, rather than names or descriptions."""
    return any(
        is_time_unit(cell) or bare_unit(cell) != cell or re.search("yy|h:m|m:s", cell, re.I)
        for cell in row.cells
    )


def _is_too_wide(line: str) -> bool:
    return max(len(line.split(mark, MAX_COLUMNS)) for mark in (*"\t;|,", None)) > MAX_COLUMNS


def _candidates(
    rows: Sequence[Row], start: int, time: str | None
) -> Iterator[tuple[tuple[int, int], int, int]]:
    """Yield each row that could head the data at `start`: its merit, its index and its time."""
    for index in range(start - 1, max(start - 2 - _MOST_NOTES, -1), -1):
        headers = _headers(rows[index])
        unnamed_index = len(headers) > 1 and headers[1] and is_date(rows[start].cells[0])
        if sum(map(bool, headers)) > 1 or unnamed_index:
            below = [row.cells[0] for row in rows[index + 1 : start + 1]]
            ranks = _time_ranks(headers, below, time)
            merit = max(ranks), not is_units_row(rows[index])
            yield merit, index, ranks.index(max(ranks))
        if _is_data(rows[index]):
            return


def _time_ranks(headers: Sequence[str], below: Sequence[str], time: str | None) -> list[int]:
    """Return how surely each column is the time. `below` are the cells under the first header."""
    if time is not None:
        named = matches(time, headers)
        return [int(position in named) for position in range(len(headers))]
    ranks = [time_rank(header, position) for position, header in enumerate(headers)]
    telling = any(is_date(cell) or is_clock(cell) or is_time_unit(cell) for cell in below)
    if telling and not any(map(_is_value, headers)):
        # Full timestamps outrank a later column such as "run time [h]".
        stamped = is_date(below[-1]) and ":" in below[-1] and 3 in ranks[1:]
        ranks[0] = max(ranks[0], 3 if stamped else 1)
    return ranks


def _headers(row: Row) -> list[str]:
    """Return a row as headers, without NumPy's "#" and a spreadsheet's guarding "'"."""
    cells = [row.cells[0].removeprefix("#"), *row.cells[1:]]
    unguarded = (re.sub(r"^'(?=[=+\-@])|^'(.*)'$", r"\1", cell.strip()) for cell in cells)
    return [" ".join(cell.split()) for cell in unguarded]


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_date(cell) or is_clock(cell)


def is_comment(row: Row) -> bool:
    """Say whether a row is a remark, which may stand anywhere."""
    return row.cells[0].startswith("# ")


def _is_data(row: Row) -> bool:
    """Say whether a row holds values. Among units, a 1 is the unit of a pure number."""
    values = set(filter(_is_value, row.cells))
    if values == {"1"} and is_units_row(row) and row.cells[0] != "1":
        return False
    return bool(values) and not is_comment(row)
