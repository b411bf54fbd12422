"""Inputs, setpoints and other signals as functions of time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from orchestrator.study.signal_schema import TABLE_OPTIONS, SignalSpec, SineSpec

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
    `before` or, with None and for ramps, the first one. Steps that repeat wrap around.
    """
    if spec.sine is not None:
        signal, origin = Signal(partial(_sine, spec.sine), spec.noise), 0.0
    else:
        times, values, unit = _points(spec, locate)
        origin = begins = float(times[0])
        if spec.ramps is not None or spec.interpolation == "linear":
            signal = Signal(partial(_ramped, times, values, slack), spec.noise, None, begins, unit)
            origin = 0.0 if spec.repeat and 0 <= begins <= times[-1] <= spec.repeat else begins
        else:
            first = values[0] if before is None or begins == -np.inf or spec.repeat else before
            levels = np.insert(values, 0, first)
            signal = Signal(partial(_held, times, levels, slack), spec.noise, levels, begins, unit)
    if spec.repeat is None or spec.value is not None:
        return signal
    cycle = partial(_repeated, signal.at, origin, spec.repeat, slack)
    return replace(signal, at=cycle, begins=-np.inf)


def _points(spec: SignalSpec, locate: Callable[[str], Path]) -> tuple[Vector, Vector, str]:
    if spec.file is not None and spec.column is not None:
        from orchestrator.study.tables import read_table

        options = spec.model_dump(include=set(TABLE_OPTIONS), exclude_none=True)
        table = read_table(locate(spec.file), **options)
        return table.times, table.column(spec.column), table.unit(spec.column)
    points = np.array(spec.steps or spec.ramps or [[-np.inf, spec.value or 0.0]], dtype=float)
    return points[:, 0].copy(), points[:, 1].copy(), ""


def _repeated(
    once: Callable[[Vector], Vector], origin: float, period: float, slack: float, at: Vector
) -> Vector:
    cycles = np.floor((at + slack - origin) / period)
    return once(at - cycles * period)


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
