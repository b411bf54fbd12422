"""Keeping users' words inert in terminals, spreadsheets and file names."""

import csv
import io
import re
from collections.abc import Callable, Iterable

_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d)(\.|$)", re.IGNORECASE)


def printable(text: str) -> str:
    """Return one line with no control characters."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def aligned(rows: Iterable[Iterable[str]], numeric: range) -> str:
    """Return rows as columns of text, with those in `numeric` aligned to the right."""
    columns = [list(map(printable, column)) for column in zip(*rows, strict=True)]
    padded = (
        [(cell.rjust if index in numeric else cell.ljust)(max(map(len, column))) for cell in column]
        for index, column in enumerate(columns)
    )
    return "\n".join("  ".join(row).rstrip() for row in zip(*padded, strict=True))


def csv_line(cells: Iterable[str | float]) -> bytes:
    """Return a line of CSV in which no text is a spreadsheet formula. NaN is left empty."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\n").writerow(map(_cell, cells))
    return line.getvalue().encode()


def _cell(cell: str | float) -> str | float:
    if not isinstance(cell, str):
        return cell if cell == cell else ""
    # Where the list separator is a semicolon, a spreadsheet starts a new cell after each.
    return re.sub(r"(^|;)(?=[\s\"]*[=+\-@])", r"\1'", printable(cell))


def file_name(name: str, is_free: Callable[[str], bool]) -> str:
    """Return a free name, like `name`, that on every system means one entry of a folder."""
    name = re.sub(r'[<>:"/\\|?*]', "_", printable(name)).strip(". ") or "_"
    name = name.encode()[-200:].decode(errors="ignore")
    if _DEVICE.match(name):
        name = f"_{name}"
    stem, dot, suffix = name.partition(".")
    number = 1
    while not is_free(name):
        number += 1
        name = f"{stem}-{number}{dot}{suffix}"
    return name
