"""Warnings that are read off a run's rows: violated limits, divergence and many failed solves."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from math import inf, isfinite, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.events import driven_inputs, known_events, setpoint_of
from orchestrator.results.limits import Violation, bounded, limited_outputs
from orchestrator.results.record import Limit, LoopRecord, Record
from orchestrator.results.rows import Block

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
            since, (time, excess, side, limit) = found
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
) -> tuple[float, Violation] | None:
    """Return when the limit was first violated, and the worst row.

    A run that starts beyond a limit and comes straight back has violated nothing.
    """
    since, returning = nan, True
    first = worst = None
    for piece in bounded(record.rows, loop, name):
        first = first or piece.violation(0)
        excess = np.nan_to_num(piece.excess, nan=0.0, posinf=inf)
        beyond = excess > trifle
        if returning:
            back = len(excess) if beyond.all() else int(beyond.argmin())
            if (excess[:back] > first.excess + trifle).any():
                since, returning = first.time, False
            else:
                beyond[:back], returning = False, back == len(excess)
        if beyond.any():
            since = piece.time[beyond.argmax()] if np.isnan(since) else since
            found = piece.violation(int(np.where(beyond, excess, 0).argmax()))
            worst = found if worst is None or found.excess > worst.excess else worst
    if returning and first:
        return first.time, first
    return None if worst is None else (since, worst)


@dataclass
class _Envelope:
    """The absolute error of one output from some time on."""

    peaks: Block = field(default_factory=lambda: np.zeros(5))
    """Before that time, and then in each quarter of the rest."""
    first: float = nan
    floor: float = 0.0
    """What noise and rounding explain."""
    time: float = nan
    """Of the last quarter's peak."""
    at_rest: bool = True
    """Whether the setpoint and the driven inputs stay put."""

    @property
    def grows(self) -> bool:
        earlier, first, second, third, last = self.peaks
        speeds_up = first < second < third and last - third >= third - second
        return speeds_up and last > max(_GROWTH * second, earlier, self.floor)

    @property
    def strays(self) -> bool:
        earlier, *_, third, last = self.peaks
        further = 0.1 * last < self.first <= last / _GROWTH
        return self.at_rest and further and last > max(0.95 * third, earlier, self.floor)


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
        error = _envelope(record, loop, name, since, stop)
        if not (error.grows or error.strays):
            continue
        saturated = _saturated(record, loop, error.time - loop.period, error.time)
        limit = loop.limits.get(name, Limit())
        # An output with two limits has a band to move in, as the level of a buffer tank has.
        if error.grows or saturated or not isfinite(limit.max - limit.min):
            yield (
                f"{name} {'diverges' if error.grows else 'strays'} from its setpoint: the error "
                f"reaches {_amount(record, name, error.peaks[-1])} at t = {error.time:.6g}, from "
                f"{_amount(record, name, error.first)} at t = {since:.6g}. "
                + (f"{saturated} " if saturated else "")
                + "Check the controller's sign and gain, its horizon, and whether the actuators "
                "can reach the setpoint (`zoh analyze`)."
            )


def _envelope(record: Record, loop: LoopRecord, name: str, since: float, stop: float) -> _Envelope:
    setpoint, study = setpoint_of(loop, name), record.provenance.get("study", {})
    noise = study.get("loops", {}).get(loop.name, {}).get("noise", {}).get(name, 0)
    known, found = (setpoint, *driven_inputs(record)), _Envelope(floor=max(6 * noise, 1e-9))
    for batch in batches(record.rows, ("time", name, *known)):
        t, error = batch["time"], np.nan_to_num(abs(batch[name] - batch[setpoint]), posinf=inf)
        edges = np.searchsorted(t, np.linspace(since, stop, 5)[:-1])
        for index, part in enumerate(np.split(np.arange(len(t)), edges)):
            if part.size and error[row := part[error[part].argmax()]] > found.peaks[index]:
                found.peaks[index], found.time = error[row], t[row]
        if (late := slice(edges[0], None)).start < len(t):
            found.first = error[late][0] if np.isnan(found.first) else found.first
            found.at_rest &= all(np.ptp(batch[column][late]) == 0 for column in known)
        size = np.nanmax(abs(batch[setpoint]), initial=0)
        found.floor = max(found.floor, 1e-3 * size)
    return found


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
