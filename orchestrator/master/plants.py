"""A plant while it runs: its FMU instance, bound to its slots of the row."""

from collections.abc import Callable, Iterable, Sequence
from ctypes import c_double
from functools import partial
from math import ceil, isfinite

from orchestrator.errors import RunError
from orchestrator.master.grid import Grid
from orchestrator.master.row import Row
from orchestrator.master.system import Plant, local

Call = tuple[Callable[[], int | None], int]
"""Something to do, and its actor. A result other than 0 or None is that plant's FMI status."""


class RunningPlant:
    """The calls that write a plant's inputs, read its outputs and step it; each 0 or 1 long."""

    def __init__(self, plant: Plant, actor: int, row: Row, grid: Grid) -> None:
        self.plant, self.actor, self._row, self._grid = plant, actor, row, grid
        self._own_step = grid.step * plant.stride / plant.substeps
        self.instance = plant.fmu.start(
            start_time=grid.start,
            parameters=plant.parameters,
            inputs={local(name): row.values[row.slots[name]] for name in plant.inputs},
            tolerance=plant.tolerance,
            interface=plant.interface,
            step=self._own_step,
        )
        self.write: list[Call] = []
        self.read: list[Call] = []
        self.check: list[Call] = []
        """Fails the run if an output is not finite, which it may be until connections settle."""
        self.step: list[Call] = []

    def bind(self, time: c_double, step: c_double) -> None:
        """Prepare the calls. `time` and `step` hold the grid's present step."""
        plant, instance, row = self.plant, self.instance, self._row
        if inputs := list(plant.inputs):
            self.write = [
                (instance.writer(list(map(local, inputs)), row.buffer(inputs)), self.actor)
            ]
        if outputs := plant.outputs:
            reader = instance.reader(list(map(local, outputs)), row.buffer(outputs))
            first = row.slots[outputs[0]]
            self._outputs = row.values[first : first + len(outputs)]
            self.read = [(reader, self.actor)]
            self.check = [(self._refuse_non_finite, self.actor)]
        on_grid = plant.stride == plant.substeps == 1
        stepper = instance.stepper(time, step) if on_grid else self._own_stepper(time)
        self.step = [(stepper, self.actor)]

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

    def _own_stepper(self, now: c_double) -> Callable[[], None]:
        grid, time, step = self._grid, c_double(), c_double()
        advance = self.instance.stepper(time, step)
        stride, own_step = self.plant.stride, self._own_step

        def take_own_steps() -> None:
            index = round((now.value - grid.start) / grid.step) + stride
            end = grid.start + index * grid.step if index < grid.steps else grid.stop
            count = max(1, ceil((end - now.value - grid.slack) / own_step))
            for taken in range(count):
                time.value = now.value + taken * own_step
                until = now.value + (taken + 1) * own_step if taken + 1 < count else end
                step.value = until - time.value
                if status := advance():
                    self.instance.check(status)

        return take_own_steps
