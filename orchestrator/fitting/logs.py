"""A plant's logs on one time grid each, whatever gaps and uneven times they came with."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError

Array = NDArray[np.float64]
Samples = tuple[Array, Array]
"""One signal's times and values. A value is NaN in a gap."""

MAX_ROWS = 200_000
FEWEST_READINGS = 5


@dataclass(frozen=True, eq=False)
class Log:
    """Inputs, (rows, inputs), held from each time on; readings, (rows, outputs), NaN in gaps."""

    name: str
    times: Array
    inputs: Array
    readings: Array

    def part(self, first: int, end: int | None = None) -> "Log":
        """Return some of the rows."""
        rows = slice(first, end)
        return replace(
            self, times=self.times[rows], inputs=self.inputs[rows], readings=self.readings[rows]
        )

    def row_at(self, share: float) -> int:
        """Return the row before which a share of the readings lie."""
        counts = np.isfinite(self.readings).sum(axis=1).cumsum()
        return int(np.searchsorted(counts, share * counts[-1]))


def gathered(name: str, inputs: Mapping[str, Samples], readings: Sequence[Samples]) -> Log:
    """Return signals with times of their own as one log. An input holds its value through a gap."""
    given = {key: _present(*samples) for key, samples in inputs.items()}
    seen = [_present(*samples) for samples in readings]
    for key in (key for key, (times, _) in given.items() if not len(times)):
        raise InputError(f'the input "{key}" has no value at all.', fix="Fill it in.")
    read = np.concatenate([times for times, _ in seen])
    if len(np.unique(read)) < FEWEST_READINGS:
        raise InputError(f"it has readings at fewer than {FEWEST_READINGS} times.")
    moves = [times[1:][np.diff(values) != 0] for times, values in given.values()]
    times = np.unique(np.concatenate([read, *moves]))
    times = times[(read.min() <= times) & (times <= read.max())]
    usual = float(np.median(np.diff(np.unique(read))))
    times = _filled(times[np.append(True, np.diff(times) > 1e-7 * usual)], usual)
    slack, held, found = 2e-7 * usual, [], []
    for at, values in given.values():
        held.append(values[np.maximum(np.searchsorted(at, times + slack) - 1, 0)])
    for at, values in seen:
        found.append(np.full(len(times), np.nan))
        found[-1][np.searchsorted(times, at + slack) - 1] = values
    return Log(name, times, np.reshape(held, (-1, len(times))).T, np.column_stack(found))


def _present(times: Array, values: Array) -> Samples:
    return times[np.isfinite(values)], values[np.isfinite(values)]


def _filled(times: Array, usual: float) -> Array:
    """Return the times with more in each long gap, so that one step size suits all the rows."""
    pieces = np.clip(np.floor(np.diff(times) / (2 * usual)), 1, 1000).astype(int)
    if pieces.sum() >= MAX_ROWS:
        raise InputError(
            f"it takes {pieces.sum() + 1:,} rows, and the limit is {MAX_ROWS:,}.",
            fix="Thin it out, or cut it into logs without the long gaps.",
        )
    return np.interp(np.arange(pieces.sum() + 1), np.append(0, pieces.cumsum()), times)


def ranges(logs: Sequence[Log]) -> Array:
    """Return how far each output's readings spread, or else how large they are, or else 1."""
    readings = np.vstack([log.readings for log in logs])
    spread = np.fmax.reduce(readings) - np.fmin.reduce(readings)
    size = np.fmax.reduce(np.abs(readings))
    return np.where(spread > 0, spread, np.where(size > 0, size, 1.0))


def roughness(logs: Sequence[Log]) -> Array:
    """Return each sensor's noise, as the second differences of its readings show it."""
    found = []
    for column in range(logs[0].readings.shape[1]):
        series = (log.readings[:, column] for log in logs)
        bends = np.concatenate([np.diff(each[np.isfinite(each)], 2) for each in series])
        found.append(1.4826 * np.median(np.abs(bends)) / np.sqrt(6) if len(bends) else 0.0)
    return np.array(found)
