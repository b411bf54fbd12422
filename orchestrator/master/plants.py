"""A plant while it runs: its FMU instance, bound to its slots of the row."""

from collections.abc import Callable, Iterable, Sequence
from ctypes import c_double
from functools import cached_property, partial
from math import ceil, isfinite
from typing import Any

import numpy as np

from orchestrator.errors import RunError
from orchestrator.fmi import Stopped, restores
from orchestrator.master.grid import Grid
from orchestrator.master.row import Row
from orchestrator.master.system import Plant

Call = tuple[Callable[[], int | None], int]
"""Something to do, and its actor. A result other than 0 or None is that plant's FMI status."""


class RunningPlant:
    """The calls that write a plant's inputs, read its outputs and step it. Each may be empty."""

    def __init__(self, plant: Plant, actor: int, row: Row, grid: Grid) -> None:
        self.plant, self.actor, self._row, self._grid = plant, actor, row, grid
        self.own_step = grid.step * plant.stride / plant.substeps
        self._start = partial(
            plant.fmu.start,
            start_time=grid.start,
            parameters=plant.parameters,
            inputs={plant.own(name): row.values[row.slots[name]] for name in plant.inputs},
            tolerance=plant.tolerance,
            interface=plant.interface,
            step=self.own_step,
        )
        self.instance = self._start(stop_time=grid.stop)
        self.write: list[Call] = []
        self.read: list[Call] = []
        self.check: list[Call] = []
        """Fails the run if an output is not finite, which it may be until connections settle."""
        self.step: list[Call] = []
        self.wait: list[Call] = []
        """For the steps of the grid in which a slow plant takes none."""
        first = row.slots[plant.outputs[0]] if plant.outputs else 0
        self.columns = slice(first, first + len(plant.outputs))
        """The slots of its outputs."""
        self._outputs = row.values[self.columns]
        self._before = memoryview(bytearray(self._outputs.nbytes)).cast("d")
        """Its outputs at the beginning of its latest step."""
        self._began = self.reached = grid.start
        self._stop: Stopped | None = None

    @cached_property
    def can_save(self) -> bool:
        """Whether its FMU declares that it can restore a state, and does so in a trial."""
        if not self.instance.can_save:
            return False
        start, step = self._grid.start, self.own_step
        trial = partial(self._start, stop_time=max(self._grid.stop, start + 4 * step))
        return restores(trial, self.plant.fmu.ports, start, step)

    def bind(self, time: c_double, step: c_double, *, alone: bool) -> None:
        """Prepare the calls. `time` and `step` hold the step that the master is taking."""
        plant, instance, row, actor = self.plant, self.instance, self._row, self.actor
        if inputs := list(plant.inputs):
            self.write = [
                (instance.writer(list(map(plant.own, inputs)), row.buffer(inputs)), actor)
            ]
        if outputs := plant.outputs:
            self.read = [
                (instance.reader(list(map(plant.own, outputs)), row.buffer(outputs)), actor)
            ]
            self.check = [(self._refuse_non_finite, actor)]
        if alone and plant.stride == plant.substeps == 1:
            self.step = [(instance.stepper(time, step), actor)]
            return
        self._time, self._step = c_double(), c_double()
        self._advance = instance.stepper(self._time, self._step)
        if plant.stride == 1:
            self.step = [(lambda: self.step_to(time.value, time.value + step.value), actor)]
        else:
            self.wait = [(lambda: self._stop_by(time.value + step.value), actor)]
            self.step = [(lambda: self._step_ahead(time.value), actor), *self.wait]

    def step_to(self, begin: float, end: float) -> None:
        """Advance from the present time, `begin`, in steps no longer than the plant's own."""
        time, step, own_step = self._time, self._step, self.own_step
        self._before[:] = self._outputs
        self._began = time.value = begin
        self.reached = end
        try:
            if end - begin > 1.001 * own_step:
                for taken in range(1, ceil((end - begin - self._grid.slack) / own_step)):
                    step.value = (until := begin + taken * own_step) - time.value
                    self.instance.check(self._advance())
                    time.value = until
            step.value = end - time.value
            if status := self._advance():
                self.instance.check(status)
        except Stopped as stop:
            self.reached, self.write = stop.time, []  # FMI allows it no further set
            raise

    def look_back(self, time: float) -> None:
        """Make `read` give the outputs at a time within the latest step, by linear interpolation.

        Only what the step changed is interpolated, so direct feedthrough stays exact.
        """
        ((read, actor),), outputs = self.read, self._row.array[self.columns]
        self.instance.check(read() or 0)
        remaining = (self.reached - time) / (self.reached - self._began)
        shares = [
            remaining if self.plant.port(it).type == "Real" else 1 for it in self.plant.outputs
        ]
        shift = np.nan_to_num(shares * (np.array(self._before) - outputs))

        def read_earlier() -> int | None:
            status = read()
            outputs[:] += shift
            return status

        self.read = [(read_earlier, actor)]

    def save(self) -> Any:
        """Return its state, for `restore`."""
        own = self._began, self.reached, self._before.tobytes(), self._stop, self.read, self.write
        return self.instance.save(), own

    def restore(self, state: Any) -> None:
        """Go to a saved state. The row is the caller's to restore."""
        self.instance.restore(state[0])
        self._began, self.reached, before, self._stop, self.read, self.write = state[1]
        self._before.cast("B")[:] = before

    def check_of(self, names: Sequence[str]) -> Call:
        """Return the check of some outputs alone, for when the others have not settled."""
        return partial(self._require_finite, names), self.actor

    def _refuse_non_finite(self) -> None:
        if not isfinite(sum(self._outputs)):
            self._require_finite(filter(self.plant.watched.__contains__, self.plant.outputs))

    def _require_finite(self, names: Iterable[str]) -> None:
        for name in names:
            if not isfinite(value := self._row.values[self._row.slots[name]]):
                raise RunError(
                    f"it has diverged: {name} is {value}.",
                    fix="Check the model, its inputs and the controller's tuning.",
                )

    def _step_ahead(self, now: float) -> None:
        """Take a slow plant's step. If it ends the run, the grid has yet to get there."""
        grid = self._grid
        index = round((now - grid.start) / grid.step) + self.plant.stride
        try:
            self.step_to(now, grid.start + index * grid.step if index < grid.steps else grid.stop)
        except Stopped as stop:
            self._stop = stop

    def _stop_by(self, time: float) -> None:
        if self._stop is not None and self._stop.time <= time + self._grid.slack:
            raise self._stop
