"""What is known ahead of time: the instants, inputs, setpoints and noise, a block at a time."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from orchestrator.master.columns import limit_columns
from orchestrator.master.row import Row, setpoint_column
from orchestrator.master.system import System
from orchestrator.study import Signal

_BLOCK = 4096


def noise_seed(seed: int, signal: str) -> list[int]:
    """Return what seeds one signal's noise."""
    return [seed, int.from_bytes(hashlib.sha256(signal.encode()).digest()[:16], "little")]


def noise(seed: int, signal: str, deviation: float) -> Iterator[float]:
    """Return a signal's own stream of noise, which no other signal disturbs."""
    generator = np.random.default_rng(noise_seed(seed, signal))
    return chain.from_iterable(generator.normal(0, deviation, 256).tolist() for _ in repeat(None))


@dataclass(frozen=True)
class Series:
    """A column that follows a signal."""

    slot: int
    values: Iterator[float]
    """Its value at t_0, t_1, ..."""


def instants(system: System) -> Iterator[float]:
    """Return t_0 to t_steps."""
    return chain.from_iterable(system.grid.times(block).tolist() for block in _blocks(system, 1))


def input_series(system: System, row: Row) -> dict[str, Series]:
    """Put the first value of each scheduled input in the row, and return those that vary."""
    return {
        name: series
        for name, signal in system.signals.items()
        if (series := _series(system, row, name, signal, system.plant_of(name).stride))
    }


def setpoint_series(system: System, row: Row) -> list[Series]:
    """Put each setpoint's, limit's and named signal's first value in the row, as for inputs."""
    signals = dict(system.named_signals)
    for loop in system.loops:
        name = loop.task.name
        signals |= {setpoint_column(name, key): each for key, each in loop.setpoints.items()}
        signals |= {key: Signal(at, 0.0) for key, at in limit_columns(loop.task).items()}
    every = (_series(system, row, column, signal, 1) for column, signal in signals.items())
    return list(filter(None, every))


def _series(system: System, row: Row, column: str, signal: Signal, stride: int) -> Series | None:
    blocks = (signal.at(system.grid.times(block)).tolist() for block in _blocks(system, stride))
    values: Iterator[float] = chain.from_iterable(blocks)
    if signal.noise:
        values = map(float.__add__, values, noise(system.seed, column, signal.noise))
    if stride > 1:  # a slow plant holds its inputs over its own step
        values = chain.from_iterable(repeat(value, stride) for value in values)
    slot = row.slots[column]
    row.values[slot] = first = next(values)
    if not signal.noise and signal.levels is not None and (signal.levels == first).all():
        return None
    return Series(slot, chain([first], values))


def _blocks(system: System, stride: int) -> Iterator[np.ndarray]:
    end = system.grid.steps + 1
    for first in range(0, end, _BLOCK * stride):
        yield np.arange(first, min(first + _BLOCK * stride, end), stride)
