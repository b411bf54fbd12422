"""The key performance indicators of a run, from its true values. docs/results.md defines them."""

from math import inf, isfinite, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.record import Limit, LoopRecord, Record
from orchestrator.results.rows import Rows
from orchestrator.results.tracking import tracking

# An output that rests on its limit is not beyond it, though rounding may put it there.
_LIMIT_ROUNDING = 1e-9


def score(record: Record) -> dict[str, float]:
    """Return the KPIs, keyed `LOOP.VARIABLE.KPI` and `LOOP.KPI`."""
    kpis = {}
    with np.errstate(all="ignore"):  # a diverging plant scores infinity or NaN
        for loop in record.loops:
            for key, value in _score_loop(record.rows, loop).items():
                kpis[f"{loop.name}.{key}"] = float(value)
    return kpis


def _score_loop(rows: Rows, loop: LoopRecord) -> dict[str, float]:
    groups = [
        (name, tracking(rows, name, f"{loop.name}.setpoint.{name}", loop.period))
        for name in loop.controlled
    ]
    groups += [
        (name, _violations(rows, name, limit))
        for name, limit in loop.limits.items()
        if name not in loop.actuate and (isfinite(limit.min) or isfinite(limit.max))
    ]
    groups += [
        (name, _moves(rows, name, start, loop.period))
        for name, start in zip(loop.actuate, loop.u_start, strict=True)
    ]
    return {f"{name}.{kpi}": value for name, group in groups for kpi, value in group.items()} | {
        "clipped_moves": loop.clipped_moves,
        "failed_solves": loop.failed_solves,
        "mean_seconds": loop.total_seconds / loop.samples if loop.samples else nan,
        "worst_seconds": loop.worst_seconds if loop.samples else nan,
        "setup_seconds": loop.setup_seconds,
    }


def _violations(rows: Rows, name: str, limit: Limit) -> dict[str, float]:
    low, high, peak, integral, count = inf, -inf, 0.0, 0.0, 0
    rounding = _LIMIT_ROUNDING * max(map(abs, filter(isfinite, (limit.min, limit.max))))
    for number, batch in enumerate(batches(rows, ("time", name))):
        t, y = batch["time"], batch[name]
        excess = np.maximum(np.maximum(y - limit.max, limit.min - y), 0.0)
        low, high, peak = y.min(initial=low), y.max(initial=high), excess.max(initial=peak)
        integral += (t[1:] - t[:-1]) @ (excess[1:] + excess[:-1]) / 2
        beyond = excess > rounding
        count += int(np.count_nonzero(beyond[1:] if number else beyond))
    kpis = {
        "min": low,
        "max": high,
        "violation_peak": peak,
        "violation_integral": integral,
        "violation_share": nan if np.isnan(peak) else count / max(len(rows), 1),
    }
    return kpis if len(rows) else dict.fromkeys(kpis, nan)


def _moves(rows: Rows, name: str, start: float, period: float) -> dict[str, float]:
    travel = largest = squares = 0.0 if len(rows) else nan
    for batch in batches(rows, (name,)):
        u = np.concatenate([[start], batch[name]])
        moves = abs(u[1:] - u[:-1])
        travel += moves.sum()
        largest = moves.max(initial=largest)
        squares += moves @ moves
        start = u[-1]
    return {
        "travel": travel,
        "largest_move": largest,
        "squared_moves": squares,
        "largest_rate": largest / period,
        "squared_rate_integral": squares / period,
    }
