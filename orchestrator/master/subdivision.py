"""Subdivides the steps of connected plants, so that the error of coupling meets a tolerance.

Over a substep h each connected input is held at u = y + s h/2: its source's value y, extrapolated
to the middle with the smaller of its last two slopes (the minmod limiter, so that a jump is not
extrapolated). That is of second order. The defect |(y + y_next)/2 − u| is kept under the tolerance
times the signal's range, by halving and doubling h. Around a cycle the errors of successive swings
add up, so there the bound is divided by the number of swings that the run is heading for.

A ramp has no defect, yet a fast plant feels its stairs. So a substep is taken in two halves, and
the same bound holds for each output's bend, |z_middle − (z + z_next)/2|, which is about the error
that the stairs leave in it. It cannot exceed half a stair, as a share of the input's range.

A substep that misses the bound is taken again if every plant can save its state. If not, it
stands, and the substeps start short again whenever an input from outside changes.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from ctypes import c_double
from dataclasses import replace
from math import ceil, log2
from typing import Any

from orchestrator.board import ACTOR, NOBODY
from orchestrator.master.coupled_signal import CoupledSignal
from orchestrator.master.coupling import Coupling
from orchestrator.master.coupling_error import ranges
from orchestrator.master.plants import Call

_SAFE_TO_DOUBLE = 0.2
"""The defect, as a share of its bound, under which h is doubled. That about quadruples it."""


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
        cyclic = {it for group, cycle in network.groups(coupling.plants) if cycle for it in group}

        def signal(name: str) -> CoupledSignal:
            port, slot = system.plant_of(name).port(name), row.slots[name]
            kind, value = (port.type == "Real", network.holder(name) in cyclic), row.values[slot]
            return CoupledSignal(name, slot, *kind, port.minimum, port.maximum, value, value)

        takers = [coupling.plants[it] for it in dict.fromkeys(map(network.holder, targets))]
        outputs = (name for it in takers for name in it.plant.outputs if name in it.plant.watched)
        self._signals = list(map(signal, targets))
        self._outputs = [each for each in map(signal, outputs) if each.real]
        self._seen: list[list[float]] = []
        """The outputs at the beginning, middle and end of the present substep."""
        look: list[Call] = [(self._look, NOBODY)]
        fed = (it for it in takers if network.is_fed(it.plant.name, targets))
        steps = [call for plant in self._plants for call in plant.step]
        self._first_half = [
            *(call for plant in self._plants for call in plant.write),
            *(call for plant in fed for call in plant.read),
            *look,
            *steps,
            *(call for plant in self._plants for call in plant.read),
            *look,
        ]
        self._second_half = steps + replace(coupling, after_step=look).arrive(())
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
        return deepcopy((self._signals, self._outputs, self._outside_values, self._level))

    def restore(self, state: Any) -> None:
        """Go to a saved state."""
        self._signals, self._outputs, self._outside_values, self._level = deepcopy(state)

    def _advance(self) -> None:
        time, step = self._clock
        begin, length, values = time.value, step.value, self._row.values
        outside = [values[slot] for slot in self._outside]
        if outside != self._outside_values and not self._undoable:
            self._level = max(self._level, self._finest - 3)
        self._outside_values = outside
        try:
            self._take_substeps(begin, length)
        finally:
            time.value, step.value = begin, length
        for signal in self._signals:
            signal.worst, signal.defect = max(signal.worst, (signal.defect, begin)), 0.0

    def _take_substeps(self, begin: float, length: float) -> None:
        (time, step), done = self._clock, 0.0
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

    def _try(self, share: float) -> float:
        """Take a substep, and undo it if it can be bettered. Return its defect over the bound."""
        values, signals, grid = self._row.values, self._signals, self._grid
        time, length = (each.value for each in self._clock)
        saved = self._save() if self._undoable and self._level < self._finest else None
        old = [values[each.slot] for each in signals]
        held = [each.middle(value, length) for each, value in zip(signals, old, strict=True)]
        for each, value in zip(signals, held, strict=True):
            values[each.slot] = value
        self._take_halves(time, length)
        new = [values[each.slot] for each in signals]
        defects = [abs((a + b) / 2 - u) for a, b, u in zip(old, new, held, strict=True)]
        context = share, (time + length - grid.start) / (grid.stop - grid.start), self._tolerance
        inputs = [
            (each, a, b, defect, each.bound(a, b, *context))
            for each, a, b, defect in zip(signals, old, new, defects, strict=True)
        ]
        outputs = list(zip(self._outputs, *self._seen, strict=True))
        stair = max(abs(b - a) / 2 / bound for _, a, b, _, bound in inputs)
        bends = (abs(mid - (a + b) / 2) / each.bound(a, b, *context) for each, a, mid, b in outputs)
        excess = max(min(stair, max(bends, default=0)), *(it[3] / it[4] for it in inputs))
        if excess > 1 and saved is not None:
            self._restore(saved)
            return excess
        for each, a, b, defect, _ in inputs:
            each.accept(a, b, length, defect * share)
        for each, a, _, b in outputs:
            each.accept(a, b, length, 0.0)
        return excess

    def _take_halves(self, begin: float, length: float) -> None:
        time, step = self._clock
        self._seen.clear()
        step.value = (middle := begin + length / 2) - begin
        self._execute(self._first_half)
        time.value, step.value = middle, begin + length - middle
        self._execute(self._second_half)

    def _look(self) -> None:
        values = self._row.values
        self._seen.append([values[each.slot] for each in self._outputs])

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
