"""The course over time of each setting of a sweep: one curve, or percentiles over its draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.outcome import TRACE_POINTS
from orchestrator.sweep.tally import Vector, settings_of

MAX_COURSES = 200

_PERCENTILES = (5, 25, 50, 75, 95)


@dataclass(frozen=True)
class Course:
    """The traced cases of one setting."""

    label: str
    cases: int
    times: Vector
    levels: Vector
    """(traced columns, the percentiles 5, 25, 50, 75 and 95, times)"""


def courses_of(ledger: Ledger) -> list[Course]:
    """Return a Course for each of the first settings that has traced cases."""
    found = (course_of(ledger, it.label, it.controller, it.numbers) for it in settings_of(ledger))
    return list(islice(filter(None, found), MAX_COURSES))


def course_of(ledger: Ledger, label: str, controller: str, numbers: range) -> Course | None:
    """Return the Course of a controller's cases within a range; None if none was traced."""
    if not (traces := ledger.traces(controller, numbers)):
        return None
    held = [column["held"] for column in ledger.fact("traced")]
    return Course(label, len(traces), *_percentiles(traces, held))


def _percentiles(traces: Sequence[bytes], held: Sequence[bool]) -> tuple[Vector, Vector]:
    """Return common times, and levels (columns, percentiles, times)."""
    cases = np.frombuffer(b"".join(traces)).reshape(len(traces), -1, TRACE_POINTS)
    times = np.unique(cases[:, 0])
    if len(times) > 2 * TRACE_POINTS:  # the grid varies the step or the stop time
        times = np.linspace(times[0], times[-1], TRACE_POINTS)
    values = np.ma.masked_all((len(cases), len(held), len(times)))
    for own, (at, *series) in zip(values, cases, strict=True):
        inside = (times >= at[0]) & (times <= at[-1])
        last = np.searchsorted(at, times[inside], side="right") - 1
        for row, is_held, each in zip(own, held, series, strict=True):
            row[inside] = each[last] if is_held else np.interp(times[inside], at, each)
    known = np.ma.masked_invalid(values).filled(np.nan)
    empty = np.isnan(known).all(axis=0)
    levels = np.nanpercentile(np.where(empty, 0.0, known), _PERCENTILES, axis=0)
    return times, np.where(empty, np.nan, levels).swapaxes(0, 1)
