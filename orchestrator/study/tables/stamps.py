"""Dates and clock times, as seconds from the first."""

import re
from array import array
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from orchestrator.errors import InputError
from orchestrator.study.tables.cells import Column
from orchestrator.study.tables.table import Vector

_DATE = re.compile(
    r"(\d{1,4}[./-] ?\d\d?[./-] ?\d{1,4}|\d\d?[ -][A-Z]{3}[ -]\d{2,4}|[A-Z]{3} \d\d?,? \d{4})"
    r"(?:(?:T|,? +)(\d[\d:]*(?:[.,]\d+)?[\s\dA-Z:+-]*))?",
    re.IGNORECASE,
)
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,5}) days?,? )?(?P<first>\d{1,6}):(?P<second>[0-5]\d)(?::(?P<third>[0-5]\d))?"
    r"(?P<fraction>[.,]\d+)?\s?(?P<half>[AP]M)? ?(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?",
    re.IGNORECASE,
)
_EVERYWHERE = ("%Y %m %d", "%d %b %Y", "%b %d %Y", "%d %b %y")
_ORDERS = {
    "day-first": ("%d %m %Y", "%d %m %y"),
    "month-first": ("%m %d %Y", "%m %d %y"),
    "year-first": ("%y %m %d",),
}
_EXAMPLE = "Write seconds, or timestamps such as 2024-01-31 13:45:00."


def is_date(cell: str) -> bool:
    return _DATE.fullmatch(cell) is not None


def is_bare_date(cell: str) -> bool:
    stamp = _DATE.fullmatch(cell)
    return stamp is not None and stamp[2] is None


def is_clock(cell: str) -> bool:
    return _CLOCK.fullmatch(cell) is not None


def read_dates(column: Column, date_order: str | None) -> Vector:
    """Return the seconds, if every order of day and month that fits gives the same."""
    if not date_order and re.match(r"\d\d?\. ?\d\d?\. ?\d{4}", column.cells[0]):
        date_order = "day-first"  # no country puts the month first between points
    elif re.match(r"\d{4}", column.cells[0]):
        date_order = date_order or "year-first"
    readings, errors = [], []
    for order in [date_order] if date_order else _ORDERS:
        seconds, error = _elapsed(column, order)
        if error:
            errors.append((len(seconds), error))
        else:
            readings.append(np.array(seconds))
    if not readings:
        raise max(errors, key=lambda each: each[0])[1]
    for index in map(int, np.flatnonzero(np.ptp(readings, axis=0))):
        raise column.refusal(
            index,
            f"{column.quoted(index)} is ambiguous: the day or the month could come first.",
            'Say which: date_order = "day-first" or date_order = "month-first".',
        )
    return readings[0]


def read_clocks(column: Column, pattern: str) -> Vector:
    """Return the seconds of times with no date. `pattern` is the header's, such as "mm:ss"."""
    seconds, start = array("d"), None
    for index, cell in enumerate(column.cells):
        clock = _CLOCK.fullmatch(cell)
        if clock is None:
            raise column.refusal(index, f"{column.quoted(index)} is not a time.", _EXAMPLE)
        short = not (clock["third"] or clock["half"])
        in_minutes = short and bool(clock["fraction"] or re.search("m:s", pattern, re.IGNORECASE))
        if short and not in_minutes and not re.search("h:m", pattern, re.IGNORECASE):
            raise column.refusal(
                index,
                f"{column.quoted(index)} is ambiguous: it could be hours and minutes, or minutes "
                "and seconds.",
                'Say which in the header: "time [hh:mm]" or "time [mm:ss]".',
            )
        span = _span(clock, in_minutes)
        start = span if start is None else start
        seconds.append((span - start).total_seconds())
    return np.array(seconds)


def _elapsed(column: Column, order: str) -> tuple["array[float]", InputError | None]:
    """Return the seconds, up to the first cell that does not fit, and that cell's error."""
    seconds = array("d")
    first = _moment(column.cells[0], order)
    for index, cell in enumerate(column.cells):
        moment = _moment(cell, order)
        if first is None or moment is None:
            how = "" if re.match(r"\d{4}|\D", cell) else f", read {order}"
            cause = f"{column.quoted(index)} is not a valid date and time{how}."
            return seconds, column.refusal(index, cause, _EXAMPLE)
        if moment[1] != first[1]:
            cause = "some timestamps have a time zone and some have none."
            return seconds, column.refusal(index, cause, "Give all of them one, or none.")
        seconds.append((moment[0] - first[0]).total_seconds())
    return seconds, None


def _moment(cell: str, order: str) -> tuple[datetime, bool] | None:
    """Return a timestamp, in UTC if it has a zone, and whether it has one."""
    stamp = _DATE.fullmatch(cell)
    day = _day(stamp[1], order) if stamp else None
    clock = _CLOCK.fullmatch(stamp[2] or "0:00") if stamp else None
    if day is None or clock is None or int(clock["first"]) > 24:
        return None
    if clock["fraction"] and not clock["third"]:
        return None
    return day + _span(clock, in_minutes=False), bool(clock["zone"])


@lru_cache(maxsize=64)
def _day(text: str, order: str) -> datetime | None:
    for pattern in (*_EVERYWHERE, *_ORDERS[order]):
        with suppress(ValueError):
            day = datetime.strptime(re.sub(r"\W+", " ", text), pattern)
            return day if 1 < day.year < 9000 else None
    return None


def _span(clock: re.Match[str], in_minutes: bool) -> timedelta:
    first, second, third = (int(clock[part] or 0) for part in ("first", "second", "third"))
    hours, minutes, seconds = (0, first, second) if in_minutes else (first, second, third)
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"].upper() == "PM" else 0)
    if (zone := clock["zone"]) and zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        minutes -= int(zone[0] + "1") * (60 * int(digits[:2]) + int(digits[2:] or 0))
    fraction = float((clock["fraction"] or "0").replace(",", "."))
    days = int(clock["days"] or 0)
    return timedelta(days=days, hours=hours, minutes=minutes, seconds=seconds + fraction)
