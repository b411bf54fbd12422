"""The time column: which one it is, and its seconds."""

import re
from collections.abc import Sequence
from fractions import Fraction

import numpy as np

from orchestrator.errors import InputError
from orchestrator.study.tables.cells import Column
from orchestrator.study.tables.notation import Notation
from orchestrator.study.tables.stamps import is_clock, is_date, read_clocks, read_dates
from orchestrator.study.tables.table import Vector, split_unit

_SECONDS = {
    spelling: seconds
    for spellings, seconds in {
        "ns nanoseconds": Fraction(1, 10**9),
        "us μs microseconds": Fraction(1, 10**6),
        "ms msec millis millisecond milliseconds": Fraction(1, 1000),
        "s sec secs second seconds sek sekunden secondes segundos": Fraction(1),
        "min mins minute minutes minuten minutos": Fraction(60),
        "h hr hrs hour hours stunden heures horas": Fraction(3600),
        "d day days tage jours": Fraction(86400),
    }.items()
    for spelling in spellings.split()
}
_TIME_WORDS = {
    *("time", "times", "t", "timestamp", "datetime", "stamp", "elapsed", "epoch", "unix"),
    *("zeit", "uhrzeit", "zeitstempel", "temps", "tiempo", "tempo", "tid", "tijd", "czas", "aika"),
}
_VAGUE_UNITS = {"m", "y", "yr", "year", "years", "week", "weeks", "month", "months"}
_DATE_WORDS = {"date", "datum", "fecha", "dato"}
_FILLERS = {"in", "utc", "local", "sim", "simulation", "model", "run", "rel", "relative"}
_TIME_HEADER_WORDS = {*_TIME_WORDS, *_DATE_WORDS, *_FILLERS, *_SECONDS, *_VAGUE_UNITS}


def time_rank(header: str, position: int) -> int:
    """Return how surely a header names the time, from 0 (not at all) to 4."""
    name, unit = split_unit(header)
    words = set(_words(name))
    if words & _TIME_WORDS and words <= _TIME_HEADER_WORDS:
        if words == {"t"} and unit and not is_time_unit(unit) and ":" not in unit:
            return 0
        if "T" in re.findall(r"[^\W_]+", name):  # as likely a temperature
            return 2 if position == 0 else 0
        return 4 if name.casefold() == "time" else 3
    if words and words <= _DATE_WORDS:
        return 2
    spelt_out = len(name) > 2 and is_time_unit(name)
    return int(
        position == 0 and bool(words & _TIME_WORDS - {"t"} or spelt_out or is_time_unit(unit))
    )


def is_time_unit(text: str) -> bool:
    return bare_unit(text).casefold() in _SECONDS


def bare_unit(text: str) -> str:
    """Return the unit in a cell such as "[s]"."""
    return (text[1:-1] if text[:1] + text[-1:] in ("[]", "()") else text).strip()


def read_times(
    column: Column,
    notes: Sequence[str],
    notation: Notation,
    date_order: str | None,
    known: Vector | None = None,
) -> Vector:
    """Return the times in seconds, unless they are `known`, and check their order.

    `notes` are the cells between the header and the data.
    """
    first = column.cells[0]
    if (
        known is None
        and (not column.quick or is_date(first) or is_clock(first))
        and "" in column.cells
    ):
        cause = "the cell is empty: the row has no time."
        raise column.refusal(column.cells.index(""), cause, "Fill it in, or delete the row.")
    if known is not None:
        times = known
    elif is_date(first):
        times = read_dates(column, date_order)
    elif is_clock(first):
        times = read_clocks(column, " ".join((column.name, *notes)))
    else:
        times = _in_seconds(notation.read(column), column, notes)
    for index in map(int, np.flatnonzero(times[1:] < times[:-1])):
        raise column.refusal(
            index + 1,
            f"time runs backwards, from {column.quoted(index)} to {column.quoted(index + 1)}.",
            "Sort the rows by time. Past midnight or a change of clocks, give dates and zones.",
        )
    return times


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return re.findall(r"[^\W_]+", spaced.casefold())


def _in_seconds(numbers: Vector, column: Column, notes: Sequence[str]) -> Vector:
    words = set(_words(column.name))
    if words & _DATE_WORDS:
        cause = f"{column.quoted(0)} is a plain number, in a column of dates."
        raise column.refusal(0, cause, "Save the dates as dates, such as 2024-01-31 13:45:00.")
    seconds = _stated_unit(column.name, notes)
    if seconds is None and _are_spreadsheet_days(numbers):
        raise column.refusal(
            0,
            f"{column.quoted(0)} is ambiguous: it could be seconds, or a spreadsheet's date.",
            'Save dates as dates, such as 2024-01-31 13:45:00, or head the column "time [s]".',
        )
    if words & {"timestamp", "stamp", "epoch", "unix"} and numbers[0] >= 1e9:
        # Unix times of this age have 10 digits in seconds, 13 in milliseconds, and so on.
        seconds = seconds or Fraction(1, 1000 ** round((np.log10(numbers[0]) - 9.2) / 3))
        numbers = numbers - numbers[0]
    seconds = seconds or Fraction(1)
    if seconds.numerator == 1:
        return numbers if seconds == 1 else numbers / seconds.denominator
    # Or 0.07 h would be 252.00000000000003 s, and its step would come a sample late.
    return np.fromiter((float(f"{it:.15g}") for it in numbers * seconds.numerator), float)


def _are_spreadsheet_days(numbers: Vector) -> bool:
    """Say whether these look like days since 1900: from 1990 to 2060, with long fractions."""
    return 32_874 <= numbers[0] <= 58_440 and not np.allclose(numbers, numbers.round(4), 0, 1e-8)


def _stated_unit(header: str, notes: Sequence[str]) -> Fraction | None:
    """Return the seconds in the unit that the header or the units row states."""
    name, unit = split_unit(header)
    stated = [word for word in _words(name) if word in _SECONDS] if len(name) > 1 else []
    stated += (word for word in _words(name)[1:] if word in _VAGUE_UNITS)
    for text in (unit, *map(bare_unit, notes)):
        words = _words(text)
        if set(words) & _TIME_WORDS:  # a description, which may name the unit too
            stated += (word for word in words if word in _SECONDS)
        elif words:
            stated.append(text.casefold().rstrip("."))
    place = f'column "{header}"'
    for text in stated:
        if text not in _SECONDS:
            cause = f'"{text}" is not a unit of time that zoh knows.'
            raise InputError(cause, place=place, fix="Use ms, s, min, h or d.")
    if len(units := {_SECONDS[text] for text in stated}) > 1:
        cause = f"the time has more than one unit: {', '.join(stated)}."
        raise InputError(cause, place=place, fix="Leave only the right one.")
    return units.pop() if units else None
