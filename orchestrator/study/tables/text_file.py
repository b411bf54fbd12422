"""A text table, read piece by piece. NumPy's reader in C takes the columns that are plain."""

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from orchestrator.errors import InputError
from orchestrator.files import encodings_of, not_text
from orchestrator.study.tables.cells import Row, require_few_cells, text_rows
from orchestrator.study.tables.layout import find_delimiter, is_comment
from orchestrator.study.tables.table import Vector

PIECE_LETTERS = 1 << 19
MAX_LINE_LETTERS = 1 << 24

_SWAPPED_MARKS = str.maketrans(".,", ",.")
_COMMENT = re.compile(r"^# .*\n?", re.MULTILINE)


class TextFile:
    """A file that has been checked to be text, with few enough cells."""

    def __init__(self, path: Path, time: str | None) -> None:
        self._path, self._state = path, _state(path)
        with path.open("rb") as file:
            start = file.read(400)
        for self._encoding in encodings_of(start):
            try:
                self._survey(time)
            except UnicodeError:
                continue
            return
        raise not_text()

    @property
    def is_large(self) -> bool:
        """Whether it has more than one piece."""
        return self._whole is None

    def rows(self, first: int = 1) -> Iterator[Row]:
        """Yield the rows that are not empty, from the one with this number."""
        for number, piece in self._pieces(first):
            yield from text_rows(piece, self.delimiter, number)

    def telling_rows(self, first: int) -> Iterator[Row]:
        """Yield enough of the data to find any row whose cells are more or fewer."""
        for number, piece in self._pieces(first):
            lines = piece.rstrip("\n").split("\n")
            if '"' in piece or self.delimiter == " " or len(lines) < 3 or "#" in piece:
                chosen = {number: piece}
            else:  # lines with as many cells, and as many empty ones at their end, are alike
                mark, idle = self.delimiter, f"{self.delimiter} "
                kinds = [(it.count(mark), it.rstrip(idle).count(mark)) for it in lines]
                places = {kinds.index(kind) for kind in set(kinds)} | {len(lines) - 1}
                chosen = {number + at: lines[at] for at in sorted(places)}
            for start, text in chosen.items():
                yield from (
                    it for it in text_rows(text, self.delimiter, start) if not is_comment(it)
                )

    def plain_column(self, first: int, position: int, mark: str) -> Vector | None:
        """Return a column's numbers; None unless each is finite and plain.

        `mark` is the decimal mark. While it is not known, "", only whole numbers are plain.
        """
        if mark == self.delimiter == ",":
            return None
        values = self._typed(first, position, np.dtype(float if mark else int), swap=mark == ",")
        return (
            None if values is None or not np.isfinite(values).all() else np.asarray(values, float)
        )

    def plain_stamps(self, first: int, position: int) -> Vector | None:
        """Return seconds from the first row; None unless all are as 2024-01-31 13:45:00."""
        stamps = self._typed(first, position, np.dtype("M8[us]"), swap=False)
        if stamps is None or np.isnat(stamps).any():
            return None
        return (stamps - stamps[0]) / np.timedelta64(1, "s")

    def _typed(self, first: int, position: int, kind: np.dtype, *, swap: bool) -> np.ndarray | None:
        values, count = np.empty(self._lines, kind), 0
        delimiter = None if self.delimiter == " " else self.delimiter
        for _, piece in self._pieces(first):
            piece = _COMMENT.sub("", piece) if "# " in piece else piece
            if not piece.strip():
                continue
            text = io.StringIO(piece.translate(_SWAPPED_MARKS) if swap else piece)
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("error")  # as about a time zone
                    part = np.loadtxt(
                        text, kind, None, delimiter, usecols=position, ndmin=1, quotechar='"'
                    )
            except (ValueError, TypeError, Warning):
                return None
            values[count : count + len(part)] = part
            count += len(part)
        return values[:count]

    def _survey(self, time: str | None) -> None:
        self._whole: list[tuple[int, str]] | None = None
        self._lines = cells = 0
        kept = []
        for number, piece in self._read():
            if "\0" in piece:
                raise UnicodeError
            if number == 1:
                self.delimiter, self._hint = find_delimiter(piece, time)
                kept.append((number, piece))
            lines = piece.count("\n") + (not piece.endswith("\n"))
            self._lines += lines
            cells += (
                len(piece.split()) if self.delimiter == " " else piece.count(self.delimiter) + lines
            )
            require_few_cells(cells)
        if not kept:
            self.delimiter, self._hint = ",", False
        self._whole = kept if not kept or number == 1 else None

    def _pieces(self, first: int) -> Iterator[tuple[int, str]]:
        first = max(first, 1 + self._hint)
        for number, piece in self._read() if self._whole is None else self._whole:
            if number >= first:
                yield number, piece
            elif len(parts := piece.split("\n", first - number)) > first - number:
                yield first, parts[-1]

    def _read(self) -> Iterator[tuple[int, str]]:
        """Yield runs of whole rows, each with the number of its first line."""
        if _state(self._path) != self._state:
            raise InputError("the file has changed while zoh read it.", fix="Run again.")
        with self._path.open(encoding=self._encoding) as file:
            number = 1
            while piece := file.read(PIECE_LETTERS):
                piece += _line(file)
                for _ in range(100):  # a quoted cell may hold a few line ends
                    if not piece.count('"') % 2:
                        break
                    piece += _line(file)
                # The end-of-file mark is that of old DOS programs.
                yield number, (piece.lstrip("\ufeff") if number == 1 else piece).rstrip("\x1a")
                number += piece.count("\n")


def _line(file: io.TextIOBase) -> str:
    if len(line := file.readline(MAX_LINE_LETTERS)) == MAX_LINE_LETTERS:
        cause = f"a row has more than {MAX_LINE_LETTERS:,} characters, the limit."
        raise InputError(cause, fix="Put each variable in a column, and each time in a row.")
    return line


def _state(path: Path) -> tuple[int, int] | None:
    try:
        return path.stat().st_size, path.stat().st_mtime_ns
    except OSError:
        return None
