"""Recorded tests, and the steps in them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from orchestrator.analysis.linear_model import Array


@dataclass(frozen=True)
class Step:
    """One input changes by `size` at row `first`, and no input again before row `end`."""

    input: int
    size: float
    previous: int
    """The row of the change before it, or 0."""
    first: int
    end: int


@dataclass(frozen=True, eq=False)
class Trial:
    """A test that begins at rest. Row k has the outputs at t_k and the inputs held from t_k on."""

    u: Array
    y: Array

    @cached_property
    def changes(self) -> Array:
        """Where each input changes by more than its noise, (rows, inputs), as 0 or 1."""
        jumps = np.abs(np.diff(self.u, axis=0, prepend=self.u[:1]))
        least = np.maximum(8 * np.quantile(jumps, 0.3, axis=0) / 0.385, 1e-6 * jumps.max(axis=0))
        # An input that moves all the time, by amounts of one size, is all changes.
        return (jumps > np.where(least < jumps.max(axis=0), least, 0.0)).astype(float)

    @cached_property
    def quiet(self) -> int:
        """The number of rows before the first change."""
        return int(np.append(np.flatnonzero(self.changes.any(axis=1)), len(self.u))[0])

    @cached_property
    def steps(self) -> list[Step]:
        """The changes of one input at a time."""
        rows = [0, *np.flatnonzero(self.changes.any(axis=1)).tolist(), len(self.u)]
        steps = []
        for previous, first, end in zip(rows, rows[1:], rows[2:], strict=False):
            if self.changes[first].sum() == 1:
                input = int(self.changes[first].argmax())
                size = self.u[first:end, input].mean() - self.u[previous:first, input].mean()
                steps.append(Step(input, float(size), previous, first, end))
        return steps

    def deviations(self) -> "Trial":
        """Return the test less its values at rest."""
        return Trial(self.u - self.u[: self.quiet].mean(0), self.y - self.y[: self.quiet].mean(0))


def roughness(signals: Sequence[Array]) -> Array:
    """Return a first estimate of each column's white noise, which needs no model."""
    third = np.concatenate([np.abs(np.diff(each, 3, axis=0)) for each in signals])
    return np.median(third, axis=0) / (0.6745 * np.sqrt(20))


def pooled(trials: Sequence[Trial]) -> list[Trial]:
    """Return the deviations, with like tests of one step each averaged into one for each input.

    Steps up and down cancel the plant's curvature. Larger steps hold less noise and more of the
    curvature, so they count only as long as they agree with the smaller ones.
    """
    trials = [trial.deviations() for trial in trials]
    alike = len({(len(trial.u), trial.quiet) for trial in trials}) == 1
    if not alike or any(trial.changes.sum() != 1 for trial in trials):
        return trials
    noise = roughness([trial.y for trial in trials])
    trials.sort(key=lambda trial: (trial.steps[0].input, abs(trial.steps[0].size)))
    averages = []
    for _, of_input in groupby(trials, lambda trial: trial.steps[0].input):
        sizes = groupby(of_input, lambda trial: f"{abs(trial.steps[0].size):.3g}")
        average, *larger = (_average(list(group)) for _, group in sizes)
        for trial in larger:
            if not _agree(average, trial, noise):
                break
            average = _average([average, trial])
        averages.append(average)
    return averages


def _average(trials: Sequence[Trial]) -> Trial:
    """Return the least-squares response, to a step so large that the noise stays what it was."""
    sizes = np.array([trial.steps[0].size for trial in trials])
    weights = sizes / np.linalg.norm(sizes)
    u, y = ([getattr(trial, name) for trial in trials] for name in "uy")
    return Trial(np.tensordot(weights, u, 1), np.tensordot(weights, y, 1))


def _agree(one: Trial, other: Trial, noise: Array) -> bool:
    a, b = one.steps[0].size, other.steps[0].size
    gap = (b * one.y - a * other.y) / np.hypot(a, b)
    parts = np.array_split(gap - gap.mean(axis=0), 5)
    excess = np.mean([len(part) * part.mean(axis=0) ** 2 for part in parts], axis=0)
    return bool(np.all(excess <= 4 * noise**2))
