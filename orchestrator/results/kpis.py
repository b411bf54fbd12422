"""The key performance indicators of a run, from its true values. docs/results.md defines them."""

from collections.abc import Sequence
from math import inf, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.events import setpoint_of
from orchestrator.results.limits import bounded, limited_outputs
from orchestrator.results.record import LoopRecord, Record
from orchestrator.results.rows import Rows
from orchestrator.results.steps import DISTURBANCE_FIGURES, STEP_FIGURES, Step
from orchestrator.results.tracking import tracking

WORST_OF_STEPS = {f"step_{figure}": ("setpoint", figure) for figure in STEP_FIGURES} | {
    figure: ("disturbance", figure) for figure in DISTURBANCE_FIGURES
}
"""The KPIs that are the worst figure among the steps of one kind."""

# An output that rests on its limit is not beyond it, though rounding may put it there.
_LIMIT_ROUNDING = 1e-9


def score(record: Record, steps: Sequence[Step]) -> dict[str, float]:
    """Return the user's own KPIs and costs, and then `LOOP.VARIABLE.KPI` and `LOOP.KPI`."""
    kpis = dict.fromkeys(record.scores, nan)
    for batch in batches(record.rows, list(record.scores.values())) if kpis else ():
        kpis = {key: float(batch[column][-1]) for key, column in record.scores.items()}
    with np.errstate(all="ignore"):  # a diverging plant scores infinity or NaN
        for loop in record.loops:
            for key, value in _score_loop(record.rows, loop, steps).items():
                kpis[f"{loop.name}.{key}"] = float(value)
    return kpis


def _score_loop(rows: Rows, loop: LoopRecord, steps: Sequence[Step]) -> dict[str, float]:
    groups = [
        (
            name,
            tracking(rows, name, setpoint_of(loop, name), loop.period)
            | _worst([step for step in steps if (step.loop, step.variable) == (loop.name, name)]),
        )
        for name in loop.controlled
    ]
    groups += [(name, _violations(rows, loop, name)) for name in limited_outputs(rows, loop)]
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


def _worst(steps: Sequence[Step]) -> dict[str, float]:
    return {
        kpi: np.max(
            [it.figures[figure] for it in steps if it.kind == kind and figure in it.figures] or nan
        )
        for kpi, (kind, figure) in WORST_OF_STEPS.items()
    }


def _violations(rows: Rows, loop: LoopRecord, name: str) -> dict[str, float]:
    low, high, peak, integral, count = inf, -inf, 0.0, 0.0, 0
    for number, piece in enumerate(bounded(rows, loop, name)):
        t, y, excess = piece.time, piece.value, piece.excess
        low, high, peak = y.min(initial=low), y.max(initial=high), excess.max(initial=peak)
        integral += float((t[1:] - t[:-1]) @ (excess[1:] + excess[:-1])) / 2
        beyond = excess > _LIMIT_ROUNDING * piece.magnitude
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
