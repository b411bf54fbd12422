"""Inputs and setpoints as functions of time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.study.schema import TABLE_OPTIONS, SignalSpec, SineSpec

Vector = NDArray[np.float64]


@dataclass(frozen=True)
class Signal:
    """A function of time, and the standard deviation of the noise on it."""

    at: Callable[[Vector], Vector]
    noise: float
    levels: Vector | None = None
    """Every value that it takes, unless it passes through a continuum."""
    begins: float = -np.inf
    """When its first step or row comes."""
    unit: str = ""
    """The unit that its file states."""


def build_signal(
    spec: SignalSpec, locate: Callable[[str], Path], slack: float, before: float | None
) -> Signal:
    """Return the signal of a study entry.

    A time within `slack` of a jump counts as after it. Until the first step or row the value is
    `before` or, with None and for ramps, the first one.
    """
    if spec.sine is not None:
        return Signal(partial(_sine, spec.sine), spec.noise)
    times, values, unit = _points(spec, locate)
    begins = float(times[0])
    if spec.ramps is not None or spec.interpolation == "linear":
        return Signal(partial(_ramped, times, values, slack), spec.noise, None, begins, unit)
    levels = np.insert(values, 0, values[0] if before is None or begins == -np.inf else before)
    return Signal(partial(_held, times, levels, slack), spec.noise, levels, begins, unit)


def _points(spec: SignalSpec, locate: Callable[[str], Path]) -> tuple[Vector, Vector, str]:
    if spec.file is not None and spec.column is not None:
        from orchestrator.study.tables import read_table

        options = spec.model_dump(include=set(TABLE_OPTIONS), exclude_none=True)
        table = read_table(locate(spec.file), **options)
        return table.times, table.column(spec.column), table.unit(spec.column)
    points = np.array(spec.steps or spec.ramps or [[-np.inf, spec.value or 0.0]], dtype=float)
    return points[:, 0].copy(), points[:, 1].copy(), ""


def _sine(spec: SineSpec, at: Vector) -> Vector:
    return spec.offset + spec.amplitude * np.sin(2 * np.pi * at / spec.period + spec.phase)


def _held(times: Vector, levels: Vector, slack: float, at: Vector) -> Vector:
    return levels[np.searchsorted(times, at + slack, side="right")]


def _ramped(times: Vector, values: Vector, slack: float, at: Vector) -> Vector:
    # np.interp is undefined at a repeated time, which here marks a jump.
    passed = np.searchsorted(times, at + slack, side="right")
    left, right = np.maximum(passed - 1, 0), np.minimum(passed, len(times) - 1)
    span = times[right] - times[left]
    share = np.divide(at - times[left], span, out=np.zeros(len(at)), where=span > 0)
    return values[left] + np.maximum(share, 0) * (values[right] - values[left])
