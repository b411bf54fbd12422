"""Subdivides the steps of connected plants, so that the error of coupling meets a tolerance.

Over a substep h each connected input is held at u = y + s h/2: its source's value y, extrapolated
to the middle with the smaller of its last two slopes (the minmod limiter, so that a jump is not
extrapolated). That is of second order. The defect |(y + y_next)/2 − u| is kept under the tolerance
times the signal's range, by halving and doubling h. Around a cycle the errors of successive swings
add up, so there the bound is divided by the number of swings that the run is heading for.

A substep that misses the bound is taken again if every plant can save its state. If not, it
stands, and the substeps start short again whenever an input from outside changes.
"""

from collections.abc import Callable, Sequence
from copy import copy
from ctypes import c_double
from dataclasses import dataclass
from math import ceil, log2
from typing import Any

from orchestrator.board import ACTOR, NOBODY
from orchestrator.master.coupling import Coupling
from orchestrator.master.coupling_error import ranges
from orchestrator.master.plants import Call

_SAFE_TO_DOUBLE = 0.2
"""The defect, as a share of its bound, under which h is doubled. That about quadruples it."""
_ERROR_A_SWING = 3.0
"""The global error of a harmonic oscillator, over its defect, each time it crosses its range."""
_NOISE = 1e-9


@dataclass(slots=True)
class _Signal:
    """A connected input, and its past."""

    name: str
    slot: int
    real: bool
    cyclic: bool
    minimum: float
    maximum: float
    low: float
    high: float
    slope: float = 0.0
    last_slope: float = 0.0
    travel: float = 0.0
    """Its total variation."""
    defect: float = 0.0
    """Its mean over the present step of the grid."""
    worst: tuple[float, float] = (0.0, 0.0)
    """The largest such mean, and its time."""

    def middle(self, value: float, length: float) -> float:
        """Return the value to hold over a substep."""
        if not self.real:
            return value
        # One that has never been negative may well be under a square root.
        floor = max(self.minimum, 0.0) if self.low >= 0 else self.minimum
        return min(
            max(value + self.slope * length / 2, min(floor, value)), max(self.maximum, value)
        )

    def bound(
        self, old: float, new: float, share: float, elapsed: float, tolerance: float
    ) -> float:
        """Return the defect allowed in a substep that is a `share` of the grid's step."""
        low, high = min(self.low, old, new), max(self.high, old, new)
        size = max(-low, high)
        span = max(high - low, 1e-4 * size + 1e-12)
        swings = (self.travel + abs(new - old)) / span / elapsed if self.cyclic else 0.0
        if not self.low <= new <= self.high:  # the range is not known yet, but will be this
            span = max(span, abs(new - old) / share)
        return max(tolerance * span / max(1.0, _ERROR_A_SWING * swings), _NOISE * size)

    def accept(self, old: float, new: float, length: float, weighted_defect: float) -> None:
        """Take a substep into the past."""
        slope, last = (new - old) / length, self.last_slope
        self.slope = 0.0 if slope * last <= 0 else slope if abs(slope) < abs(last) else last
        self.last_slope = slope
        self.low, self.high = min(self.low, old, new), max(self.high, old, new)
        self.travel += abs(new - old)
        self.defect += weighted_defect


class Subdivision:
    """A call that takes the plants of a `Coupling` through the step in `time` and `step`."""

    def __init__(
        self,
        coupling: Coupling,
        targets: Sequence[str],
        clock: tuple[c_double, c_double],
        heartbeat: "memoryview[float]",
    ) -> None:
        network, row, system = coupling.network, coupling.row, coupling.network.system
        assert system.coupling_tolerance is not None
        self._tolerance, self._grid, self._clock = system.coupling_tolerance, system.grid, clock
        self._row, self._heartbeat = row, heartbeat
        self._execute: Callable[[Sequence[Call]], None] = coupling.execute
        self._plants = list(coupling.plants.values())
        self._undoable = all(plant.can_save for plant in self._plants)
        steps = [call for plant in self._plants for call in plant.write + plant.step]
        self._substep = steps + coupling.arrive(())
        cyclic = {it for group, cycle in network.groups(coupling.plants) if cycle for it in group}
        self._signals = []
        for name in targets:
            port, slot = system.plant_of(name).port(name), row.slots[name]
            kind = port.type == "Real", network.holder(name) in cyclic
            limits = port.minimum, port.maximum, row.values[slot], row.values[slot]
            self._signals.append(_Signal(name, slot, *kind, *limits))
        inputs = (name for plant in self._plants for name in plant.plant.inputs)
        self._outside = [row.slots[name] for name in inputs if name not in targets]
        self._outside_values: list[float] | None = None
        # Finest: a jump anywhere in a substep then moves the step's mean by under the tolerance.
        finest = ceil(log2(8 / self._tolerance))
        self._finest = max(0, min(finest, int(log2(self._grid.step / self._grid.slack)) - 4))
        self._level = self._finest
        """A substep is the grid's step over 2 to the power of this."""
        self.call: Call = self._advance, NOBODY

    def warnings(self) -> list[str]:
        """Return a sentence on the signal that missed the tolerance by most, if one did."""
        shares = [each.worst[0] / ranges(each.low, each.high) for each in self._signals]
        if (share := max(shares)) <= self._tolerance:
            return []
        signal = self._signals[shares.index(share)]
        size, time = signal.worst
        lacking = ", ".join(f'"{it.plant.name}"' for it in self._plants if not it.can_save)
        cause = f" No step can be taken again, as {lacking} cannot save its state." * bool(lacking)
        return [
            f"coupling error: {signal.name} misses coupling_tolerance at t = {time:.6g}, "
            f"where it is off by {size:.2g} ({share:.2g} of its range) over a step."
            f"{cause} Shorten the step."
        ]

    def save(self) -> Any:
        """Return its state, for `restore`."""
        return list(map(copy, self._signals)), self._outside_values, self._level

    def restore(self, state: Any) -> None:
        """Go to a saved state."""
        self._signals = list(map(copy, state[0]))
        _, self._outside_values, self._level = state

    def _advance(self) -> None:
        time, step = self._clock
        begin, length, values = time.value, step.value, self._row.values
        outside = [values[slot] for slot in self._outside]
        if outside != self._outside_values and not self._undoable:
            self._level = max(self._level, self._finest - 3)
        self._outside_values, done = outside, 0.0
        while done < 1:
            share = 0.5**self._level
            time.value = begin + done * length
            step.value = begin + (done + share) * length - time.value
            excess = self._try(share)
            if excess > 1:
                self._level = min(self._finest, self._level + ceil(log2(min(excess, 1e9)) / 2))
                if self._undoable and 0.5**self._level < share:
                    continue
            done += share
            if excess < _SAFE_TO_DOUBLE and self._level and not done % (2 * share):
                self._level -= 1
        time.value, step.value = begin, length
        for signal in self._signals:
            signal.worst, signal.defect = max(signal.worst, (signal.defect, begin)), 0.0

    def _try(self, share: float) -> float:
        """Take a substep, and undo it if it can be bettered. Return its defect over the bound."""
        values, signals, grid = self._row.values, self._signals, self._grid
        time, length = (each.value for each in self._clock)
        saved = self._save() if self._undoable and self._level < self._finest else None
        old = [values[each.slot] for each in signals]
        held = [each.middle(value, length) for each, value in zip(signals, old, strict=True)]
        for each, value in zip(signals, held, strict=True):
            values[each.slot] = value
        self._execute(self._substep)
        new = [values[each.slot] for each in signals]
        defects = [abs((a + b) / 2 - u) for a, b, u in zip(old, new, held, strict=True)]
        elapsed = (time + length - grid.start) / (grid.stop - grid.start)
        outcomes = list(zip(signals, old, new, defects, strict=True))
        excess = max(
            defect / each.bound(a, b, share, elapsed, self._tolerance)
            for each, a, b, defect in outcomes
        )
        if excess > 1 and saved is not None:
            self._restore(saved)
        else:
            for each, a, b, defect in outcomes:
                each.accept(a, b, length, defect * share)
        return excess

    def _save(self) -> Any:
        states = []
        for plant in self._plants:
            self._heartbeat[ACTOR] = plant.actor
            states.append(plant.save())
        return states, self._row.array[: len(self._row.slots)].copy()

    def _restore(self, saved: Any) -> None:
        states, row = saved
        self._row.array[: len(row)] = row
        for plant, state in zip(self._plants, states, strict=True):
            self._heartbeat[ACTOR] = plant.actor
            plant.restore(state)
