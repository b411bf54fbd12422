"""The points that a plot draws: all of a short run, and the extremes of a long one."""

from collections.abc import Sequence
from math import ceil, inf, nan

import numpy as np
from numpy.typing import NDArray

from orchestrator.results.batches import Batch, batches
from orchestrator.results.panels import Panel
from orchestrator.results.rows import Rows

Trace = Batch
"""`time` and `value`; where they apply, `measured`, `failed`, `low`, `high` and the TARGETS."""

TARGETS = ("setpoint", "floor", "ceiling")
PART = "part "
"""What the key of each of a panel's parts starts with."""

BUCKETS = 2000  # two for each pixel
_LARGEST = 1e300  # Matplotlib overflows on an axis much longer than this
_FAR = 20


def traces_of(rows: Rows, panels: Sequence[Panel]) -> dict[str, Trace]:
    """Return each panel's points by its name; nothing for a run with no rows."""
    names = ["time"]
    for each in panels:
        names += (each.name, each.setpoint, each.measured, each.failed, each.mean, each.std)
        names += (each.floor, each.ceiling, *each.parts)
    bucket = ceil(len(rows) / BUCKETS)
    pieces: dict[str, list[Trace]] = {}
    for batch in batches(rows, names):
        for panel in panels:
            with np.errstate(all="ignore"):
                trace = _trace(panel, batch, continued=panel.name in pieces)
            kept = _extremes(trace, bucket) if bucket > 2 else slice(None)
            pieces.setdefault(panel.name, []).append({key: trace[key][kept] for key in trace})
    return {
        name: {
            key: np.concatenate([part[key] for part in parts]).clip(-_LARGEST, _LARGEST)
            for key in parts[0]
        }
        for name, parts in pieces.items()
    }


def is_far(limit: float, low: float, high: float) -> bool:
    """Say whether drawing a limit would flatten curves that span this range."""
    return max(low - limit, limit - high) > _FAR * (high - low) > 0


def is_idle(panel: Panel, traces: Sequence[Trace]) -> bool:
    """Say whether this is an input that never changes and that no loop uses."""
    constant = all((trace["value"] == traces[0]["value"][0]).all() for trace in traces)
    return panel.is_input and panel.rank == 2 and constant


def _trace(panel: Panel, batch: Batch, continued: bool) -> Trace:
    value = batch[panel.name]
    trace = {"time": batch["time"], "value": np.where(np.isinf(value), nan, value)}
    for role in TARGETS:
        if column := getattr(panel, role):
            trace[role] = np.where(np.isinf(batch[column]), nan, batch[column])
    trace |= {PART + name[len(panel.name) + 1 :]: batch[name] for name in panel.parts}
    if panel.measured:  # only fresh readings that differ from the truth
        measured = batch[panel.measured]
        fresh = np.concatenate([[not continued], measured[1:] != measured[:-1]])
        trace["measured"] = np.where(fresh & (measured != value), measured, nan)
    if panel.failed:
        trace["failed"] = np.where(batch[panel.failed] > 0, value, nan)
    if panel.mean:
        trace["low"] = batch[panel.mean] - batch[panel.std]
        trace["high"] = batch[panel.mean] + batch[panel.std]
    return trace


def _extremes(trace: Trace, bucket: int) -> NDArray[np.intp]:
    """Return the rows in which any series is lowest or highest among `bucket` neighbours."""
    count = len(trace["time"])
    firsts = np.arange(0, count, bucket)
    kept = [firsts[:1], np.array([count - 1])]
    padded = np.empty(len(firsts) * bucket)
    for key in trace.keys() - {"time"}:
        for sign in (1, -1):
            padded[:count], padded[count:] = np.fmax(sign * trace[key], -inf), -inf
            kept.append(firsts + padded.reshape(-1, bucket).argmax(axis=1))
    return np.unique(np.concatenate(kept))
