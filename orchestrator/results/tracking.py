"""How well an output follows its setpoint: IAE, ISE, overshoot and settling time.

A *hold* is a stretch in which the setpoint stays put for longer than the loop's period. The
change from one hold to the next is a *step*, whether it is a jump or a ramp.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import inf, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.rows import Block, Rows

SETTLING_BAND = 0.02
_ROUNDED_SETPOINT = 1e-3

Columns = Sequence[str]
"""The names of time, the output and the setpoint."""


@dataclass(frozen=True)
class _Holds:
    """One entry for each hold."""

    start: Block
    end: Block
    size: Block
    """Of the step that led to it; NaN where none did."""
    direction: Block
    """The side of the setpoint, 1 or -1, on which the output overshoots."""


def tracking(rows: Rows, output: str, setpoint: str, period: float) -> dict[str, float]:
    """Return the tracking KPIs of one output."""
    columns = ("time", output, setpoint)
    holds = _find_holds(rows, columns, period)
    iae = ise = max_error = 0.0 if len(rows) else nan
    overshoot = settling = 0.0 if np.isfinite(holds.size).any() else nan
    for batch in batches(rows, columns):
        t, y, r = (batch[name] for name in columns)
        hold = np.searchsorted(holds.start, t[:-1], side="right") - 1
        held = t[:-1] < holds.end[hold]
        # The error at both ends of each interval. A jump of the setpoint belongs to the next one.
        first, last = y[:-1] - r[:-1], y[1:] - np.where(held, r[:-1], r[1:])
        lengths = t[1:] - t[:-1]
        iae += float(lengths @ (abs(first) + abs(last))) / 2
        ise += float(lengths @ (first**2 + last**2)) / 2
        max_error = abs(y - r).max(initial=max_error)

        k = np.flatnonzero(held & np.isfinite(holds.size[hold]))
        hold, first, last = hold[k], first[k], last[k]
        size, direction = holds.size[hold], holds.direction[hold]
        beyond = np.maximum(direction * first, direction * last) / size
        overshoot = beyond.max(initial=overshoot)
        outside = _last_outside(t[k], t[k + 1], first / size, last / size, holds.end[hold])
        settling = (outside - holds.start[hold]).max(initial=settling)
    return {
        "iae": iae,
        "ise": ise,
        "max_error": max_error,
        "overshoot": 100 * overshoot + 0.0,  # adding zero turns -0.0 into 0.0
        "settling_time": settling,
    }


def _last_outside(begin: Block, end: Block, first: Block, last: Block, deadline: Block) -> Block:
    """Return each interval's last time outside the band; infinity if its hold ends outside."""
    entry = begin + (end - begin) * (first - np.copysign(SETTLING_BAND, first)) / (first - last)
    ends_inside = np.where(abs(first) <= SETTLING_BAND, -inf, entry)
    return np.where(abs(last) <= SETTLING_BAND, ends_inside, np.where(end < deadline, end, inf))


def _find_holds(rows: Rows, columns: Columns, period: float) -> _Holds:
    # An empty hold comes first, so that every time has one at or before it.
    found = [np.array([[-inf], [-inf], [nan], [nan]])]  # start, end, setpoint, last output
    longer = period * (1 + 1e-6)
    since = origin = nan
    low, high = inf, -inf
    for batch in batches(rows, columns):
        t, y, r = (batch[name] for name in columns)
        if np.isnan(since):
            since, origin = t[0], y[0]
        changes = np.flatnonzero(r[1:] != r[:-1]) + 1
        starts = np.concatenate([[since], t[changes]])
        ended = np.array([starts[:-1], t[changes], r[changes - 1], y[changes]])
        found.append(ended[:, ended[1] - ended[0] > longer])
        since, low, high = starts[-1], y.min(initial=low), y.max(initial=high)
    if len(rows) and t[-1] - since > longer:
        found.append(np.array([[since], [t[-1]], [r[-1]], [y[-1]]]))
    start, end, setpoint, output = np.concatenate(found, axis=1)

    setpoint[0] = output[0] = origin
    change = np.concatenate([[0.0], setpoint[1:] - setpoint[:-1]])
    if len(change) > 1 and is_rounding(change[1], setpoint[1], high - low):
        change[1] = 0.0
    approach = np.concatenate([[0.0], setpoint[1:] - output[:-1]])
    direction = np.sign(np.where(approach == 0, change, approach))
    return _Holds(start, end, np.where(change == 0, nan, abs(change)), direction)


def is_rounding(offset: float, setpoint: float, spread: float) -> bool:
    """Say whether a run starts on its setpoint, but for the digits that the user left off."""
    slight = min(_ROUNDED_SETPOINT * abs(setpoint), SETTLING_BAND * spread)
    return abs(offset) <= max(slight, 1e-9 * max(abs(setpoint), spread))
