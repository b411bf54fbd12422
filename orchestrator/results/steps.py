"""The response of each controlled variable to each event, up to the next event.

With r the setpoint, d its step, and y0 the output as the step comes:

    rise_time       from y0 + 0.1 (r - y0) to y0 + 0.9 (r - y0)
    overshoot       100 max(y - r) / |d|, on the far side of r from y0
    settling_time   until |y - r| <= 0.02 |d| for good
    peak_deviation  max |y - r|
    recovery_time   until |y - r| <= 0.02 peak_deviation for good
    final_error     |y - r| in the window's last row

Crossings are interpolated between rows. A time that is never reached is infinite.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf, isnan, nan
from typing import Literal

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.events import Change, column_changes, known_events, setpoint_of
from orchestrator.results.record import LoopRecord, Record
from orchestrator.results.rows import Block
from orchestrator.results.tracking import SETTLING_BAND, is_rounding

STEP_FIGURES = ("rise_time", "overshoot", "settling_time")
DISTURBANCE_FIGURES = ("peak_deviation", "recovery_time")
FIGURES = (*STEP_FIGURES, "final_error", *DISTURBANCE_FIGURES)

Kind = Literal["start", "setpoint", "disturbance"]

_RISE = (0.1, 0.9)
# A deviation under these shares of the setpoint, or of the output's range, is not one to recover
# from: it is the integrator's error, or what is left of an earlier event.
_SLIGHT_OF_SETPOINT, _SLIGHT_OF_RANGE = 1e-6, 1e-4


@dataclass
class Step:
    """One event, as one controlled variable met it."""

    loop: str
    variable: str
    time: float
    kind: Kind
    signal: str
    """The columns that changed."""
    end: float
    """When the next event comes; infinity if none does."""
    setpoint: float = nan
    """Where the setpoint rests in this window; NaN if it does not."""
    size: float = nan
    """Of the setpoint's step; NaN where there is none."""
    band: float = nan
    """The distance from the setpoint within which the output has settled or recovered."""
    figures: dict[str, float] = field(default_factory=dict)
    """Those of `FIGURES` that apply."""

    def entry(self) -> dict[str, str | float]:
        """Return the step as a row of `result.steps`."""
        head = ("loop", "variable", "time", "kind", "signal")
        return {key: getattr(self, key) for key in head} | self.figures


def steps_of(record: Record) -> list[Step]:
    """Return a Step for each event and controlled variable, in the order of time within a loop."""
    steps: list[Step] = []
    with np.errstate(all="ignore"):
        for loop in record.loops if len(record.rows) > 1 else ():
            events = known_events(record, loop) if loop.controlled else {}
            own = (it for name in loop.controlled for it in _follow(record, loop, name, events))
            steps += sorted(own, key=lambda step: step.time)
    return steps


def _follow(
    record: Record, loop: LoopRecord, name: str, events: dict[float, list[str]]
) -> Iterator[Step]:
    setpoint = setpoint_of(loop, name)
    columns = ("time", name, setpoint)
    low, high, first = inf, -inf, None
    for batch in batches(record.rows, columns):
        first = first or [float(batch[column][0]) for column in columns]
        low, high = batch[name].min(initial=low), batch[name].max(initial=high)
        stop = batch["time"][-1]
    assert first is not None
    start, output, aim = first
    moves = {float(it.time): it for it in column_changes(record, setpoint, loop.period)}
    if not is_rounding(aim - output, aim, high - low):
        moves.setdefault(start, Change(start, output, start, aim))

    times = sorted({start, *(time for time in events if start < time < stop)})
    responses = []
    for time, end in zip(times, [*times[1:], inf], strict=True):
        kind: Kind = "start" if time == start else "setpoint" if time in moves else "disturbance"
        step = Step(loop.name, name, time, kind, ", ".join(events.get(time, ())), end)
        responses.append(_Response(step, moves.get(time), _SLIGHT_OF_RANGE * (high - low)))

    for batch in batches(record.rows, columns):
        t, y, r = (batch[column] for column in columns)
        opening = int(np.searchsorted(times, t[0], side="right")) - 1
        edges = np.searchsorted(t, times[opening:]).tolist()
        for response, begin, end in zip(
            responses[opening:], edges, [*edges[1:], len(t)], strict=True
        ):
            if begin < end:
                response.add(t[begin:end], y[begin:end], r[begin:end], y[max(begin - 1, 0)])
    return (response.finished() for response in responses if response.seen)


class _Response:
    """Gathers one window's figures from its rows, which come in pieces."""

    def __init__(self, step: Step, move: Change | None, slight: float) -> None:
        self._step, self._slight, self.seen = step, slight, False
        self._arrival = move.arrival if move else step.time
        self._target = float(move.after) if move else nan
        self._size = float(abs(move.after - move.before)) if move else 0.0
        self._rests = self._arrival < step.end
        self._origin = self._peak = self._beyond = self._final = 0.0
        self._crossings, self._entered = [inf, inf], step.time

    def add(self, t: Block, y: Block, r: Block, before: float) -> None:
        if not self.seen:
            self.seen, self._origin = True, before
            self._target = r[0] if isnan(self._target) else self._target
        self._rests &= bool((r[t >= self._arrival] == self._target).all())
        deviation = abs(y - r)
        self._peak, self._final = deviation.max(initial=self._peak), deviation[-1]
        if self._size > 0 and self._rests:
            way = self._target - self._origin
            self._beyond = ((np.sign(way) or 1) * (y - self._target)).max(initial=self._beyond)
            self._rise(t, (y - self._origin) / way)
            self._settle(t, y - self._target, SETTLING_BAND * self._size)
        elif self._rests:
            slight = max(self._slight, _SLIGHT_OF_SETPOINT * abs(self._target))
            # A new peak is outside the band itself, so what came before it no longer counts.
            self._settle(t, y - r, max(SETTLING_BAND * self._peak, slight))

    def _rise(self, t: Block, share: Block) -> None:
        for index, level in enumerate(_RISE):
            if self._crossings[index] == inf and (past := share >= level).any():
                row = int(past.argmax())
                pair = slice(max(row - 1, 0), row + 1)
                self._crossings[index] = float(np.interp(level, share[pair], t[pair]))

    def _settle(self, t: Block, error: Block, band: float) -> None:
        self._step.band = float(band)
        if (outside := np.flatnonzero(~(abs(error) <= band))).size:
            if (row := outside[-1]) == len(t) - 1:
                self._entered = inf
            else:
                share = (error[row] - np.copysign(band, error[row])) / (error[row] - error[row + 1])
                self._entered = t[row] + share * (t[row + 1] - t[row])

    def finished(self) -> Step:
        step, figures = self._step, {}
        if not self._rests:
            figures["peak_deviation"] = self._peak
        elif self._size > 0:
            step.setpoint, step.size = self._target, self._size
            if abs(self._target - self._origin) > step.band:
                early, late = self._crossings
                figures["rise_time"] = late - early if late < inf else inf
            figures["overshoot"] = 100 * self._beyond / self._size + 0.0
            figures["settling_time"] = self._entered - step.time
        else:
            step.setpoint = self._target
            figures = {"peak_deviation": self._peak, "recovery_time": self._entered - step.time}
        figures["final_error"] = self._final
        whole = not isnan(self._peak)  # a missing value is not scored as a good one
        step.figures = {key: float(figures[key]) if whole else nan for key in figures}
        return step
