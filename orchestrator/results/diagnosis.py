"""Warnings that are read off a run's rows: violated limits, divergence and many failed solves."""

from collections.abc import Iterator
from dataclasses import replace
from math import inf, isfinite, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.events import driven_inputs, known_events, setpoint_of
from orchestrator.results.limits import bounded, limited_outputs
from orchestrator.results.record import Limit, LoopRecord, Record

# A soft limit on which an output rests gives way by a trifle. That is up to these shares of the
# output's range, or of the limit itself.
_TRIFLE_OF_RANGE, _TRIFLE_OF_LIMIT = 2e-3, 1e-4
_FEWEST_SAMPLES = 20
_LEAD_UP = 3  # the samples before the worst violation in which a saturation counts
_GROWTH = 1.5
_MANY_FAILURES = 0.1


def diagnosed(record: Record) -> Record:
    """Return the record of a run that has ended, with these warnings after its own."""
    found: list[str] = []
    with np.errstate(all="ignore"):
        for loop in record.loops if len(record.rows) > 1 else ():
            texts = (
                *_violations(record, loop),
                *_divergence(record, loop),
                *_failures(record, loop),
            )
            found += (f"{loop.name}: {text}" for text in texts)
    return replace(record, warnings=(*record.warnings, *found))


def _violations(record: Record, loop: LoopRecord) -> Iterator[str]:
    for name in limited_outputs(record.rows, loop):
        low, high, magnitude = inf, -inf, 0.0
        for piece in bounded(record.rows, loop, name):
            low, high = np.nanmin(piece.value, initial=low), np.nanmax(piece.value, initial=high)
            magnitude = piece.magnitude.max(initial=magnitude)
        trifle = max(_TRIFLE_OF_RANGE * (high - low), _TRIFLE_OF_LIMIT * magnitude)
        if found := _worst_violation(record, loop, name, trifle):
            since, time, excess, side, limit = found
            saturated = _saturated(record, loop, time - _LEAD_UP * loop.period, time)
            yield (
                f"{name} violates its limit, {side} = {limit:.6g}, first at t = {since:.6g}, "
                f"and by {_amount(record, name, excess)} at t = {time:.6g}. "
                + (
                    f"{saturated} Widen its range, ease the limit, or tune to act sooner."
                    if saturated
                    else "No actuator was saturated. Tune the controller, or use a predictive one "
                    "with a longer horizon, a margin or a better model."
                )
            )


def _worst_violation(
    record: Record, loop: LoopRecord, name: str, trifle: float
) -> tuple[float, float, float, str, float] | None:
    """Return when it began, and the time, excess, side and limit at its worst.

    A run that starts beyond a limit and comes straight back has violated nothing.
    """
    since, start, initial, returning = nan, nan, nan, True
    worst = excused = None
    for piece in bounded(record.rows, loop, name):
        excess = np.nan_to_num(piece.excess, nan=0.0, posinf=inf)
        if np.isnan(start):
            start, initial = piece.time[0], excess[0]

        def at(row: int) -> tuple[float, float, str, float]:
            above = piece.value[row] > piece.high[row]  # noqa: B023 - called in this turn only
            side, limit = ("max", piece.high) if above else ("min", piece.low)  # noqa: B023
            return piece.time[row], excess[row], side, limit[row]  # noqa: B023

        beyond = excess > trifle
        if returning:
            excused = excused or at(0)
            back = len(excess) if beyond.all() else int(beyond.argmin())
            if (excess[:back] > initial + trifle).any():
                since, returning = start, False
            else:
                beyond[:back], returning = False, back == len(excess)
        if beyond.any():
            since = piece.time[beyond.argmax()] if np.isnan(since) else since
            row = int(np.where(beyond, excess, 0).argmax())
            worst = at(row) if worst is None or excess[row] > worst[1] else worst
    if returning and excused:
        return start, *excused
    return None if worst is None else (since, *worst)


def _divergence(record: Record, loop: LoopRecord) -> Iterator[str]:
    """Look at the error's envelope after the last event, in four quarters."""
    if not loop.controlled:
        return
    start, stop = record.rows.span()
    events = [time for time in known_events(record, loop) if time < stop]
    since = max(events, default=start)
    if stop - since < max(_FEWEST_SAMPLES * loop.period, (stop - start) / 10):
        since = start  # too little is left to tell, so the whole run is judged
    if stop - since < _FEWEST_SAMPLES * loop.period:
        return
    for name in loop.controlled:
        quarters, earlier, offset, floor, time, steady = _envelope(record, loop, name, since, stop)
        first, second, third, last = quarters
        speeding = first < second < third and last - third >= third - second
        grows = speeding and last > max(_GROWTH * second, earlier)
        strays = steady and offset > 0.1 * last and last >= max(_GROWTH * offset, 0.95 * third)
        if last > floor and (grows or (strays and last > earlier)):
            saturated = _saturated(record, loop, time - loop.period, time)
            limit = loop.limits.get(name, Limit())
            if not (grows or saturated) and isfinite(limit.max - limit.min):
                continue  # it has a band to move in, as the level of a buffer tank has
            yield (
                f"{name} {'diverges' if grows else 'strays'} from its setpoint: the error reaches "
                f"{_amount(record, name, last)} at t = {time:.6g}, from "
                f"{_amount(record, name, offset)} at t = {since:.6g}. "
                + (f"{saturated} " if saturated else "")
                + "Check the controller's sign and gain, its horizon, and whether the actuators "
                "can reach the setpoint (`zoh analyze`)."
            )


def _envelope(
    record: Record, loop: LoopRecord, name: str, since: float, stop: float
) -> tuple[list[float], float, float, float, float, bool]:
    """Return the error's peak in each quarter and before them, and its value at `since`.

    Then come the size that noise explains, the time of the last peak, and whether the setpoint and
    the driven inputs stay put.
    """
    setpoint, measured = setpoint_of(loop, name), f"{loop.name}.measured.{name}"
    known = (setpoint, *driven_inputs(record))
    peaks, offset, floor, time, steady = np.zeros(5), nan, 1e-9, stop, True
    for batch in batches(record.rows, ("time", name, measured, *known)):
        t, error = batch["time"], abs(batch[name] - batch[setpoint])
        edges = np.searchsorted(t, np.linspace(since, stop, 5)[:-1])
        for index, part in enumerate(np.split(np.arange(len(t)), edges)):
            if part.size and error[row := part[np.nan_to_num(error[part]).argmax()]] > peaks[index]:
                peaks[index], time = error[row], t[row] if index == 4 else time
        if (late := slice(edges[0], None)).start < len(t):
            offset = error[late][0] if np.isnan(offset) else offset
            steady &= all(np.ptp(batch[column][late]) == 0 for column in known)
        fresh = np.flatnonzero(np.diff(batch[measured])) + 1
        noise = np.nanmax(abs(batch[measured] - batch[name])[fresh], initial=0)
        floor = max(floor, 2 * noise, 1e-3 * np.nanmax(abs(batch[setpoint]), initial=0))
    return peaks[1:].tolist(), peaks[0], offset, floor, time, steady


def _failures(record: Record, loop: LoopRecord) -> Iterator[str]:
    """The first failure has been reported with its reason. Many are a matter of their own."""
    if loop.failed_solves and loop.failed_solves >= _MANY_FAILURES * loop.samples:
        times = record.rows.column("time")[record.rows.column(f"{loop.name}.failed") > 0]
        last = times.max(initial=-inf)
        saturated = _saturated(record, loop, last - loop.period, last)
        yield (
            f"{loop.failed_solves:,} of {loop.samples:,} solves failed, the last at "
            f"t = {last:.6g}, so the KPIs are not those of the intended law. "
            + (f"{saturated} " if saturated else "")
            + "Check that the limits can be kept, or try another horizon."
        )


def _saturated(record: Record, loop: LoopRecord, since: float, until: float) -> str:
    """Return a sentence that names the actuators that sat on a limit between two times."""
    found: dict[str, tuple[float, str]] = {}
    for name in loop.actuate:
        for piece in bounded(record.rows, loop, name):
            within = (piece.time >= since) & (piece.time <= until)
            near = 1e-6 * piece.magnitude
            for side, limit, sign in (("min", piece.low, -1), ("max", piece.high, 1)):
                if (rows := np.flatnonzero(within & (sign * (piece.value - limit) >= -near))).size:
                    last = (piece.time[rows[-1]], f"{side} = {limit[rows[-1]]:.6g}")
                    found[name] = max(found.get(name, last), last)
    clauses = [f"{name} was saturated at {limit}" for name, (_, limit) in found.items()]
    return f"{', and '.join(clauses)}." if clauses else ""


def _amount(record: Record, name: str, value: float) -> str:
    unit = record.units.get(name, "")
    return f"{value:.4g} {unit}" if unit not in ("", "1") and isfinite(value) else f"{value:.4g}"
