"""What every estimator is, and the part of a sample that they all share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from orchestrator import Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import Layout, all_finite, dense_function, is_finite

if TYPE_CHECKING:
    from .disturbances import Entries
    from .noise import NoiseModel


@dataclass(frozen=True, eq=False)
class Estimator:
    """An estimator's design, from which its sample is made in C or as a CasADi function.

    The corrected model is x+ = advance(t, x, v) + drift and y = observe(t, x, v) + offset, where
    v is the actuators and then the measured disturbances, at their last known values.
    """

    name: str
    plant: SampledPlant
    signals: "Entries"
    """What is estimated beside the state. The first `lasting` make the drift and the offset."""
    lasting: int
    sensor_sizes: Array
    formulate: Callable[["Estimator"], tuple[Function, Array]] | None = None
    """Returns `step` and `memory`; None for an estimator that only exists in C."""
    noise: "NoiseModel | None" = None
    stationary: Array | None = None
    """The covariance before every measurement, if it is not followed in time."""
    window: int = 0
    """The samples of moving-horizon estimation."""
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """Of the states that are kept within one."""

    @property
    def bounds(self) -> Array:
        """The states' lower and upper bounds, (2, states)."""
        free = (-np.inf, np.inf)
        pairs = [self.ranges.get(name, free) for name in self.plant.tangent.states]
        return np.reshape(pairs, (-1, 2)).T

    @cached_property
    def _formulated(self) -> tuple[Function, Array]:
        assert self.formulate is not None
        return self.formulate(self)

    @property
    def step(self) -> Function:
        """(memory, time, y, u) -> (memory, state, drift, offset, disturbances)."""
        return self._formulated[0]

    @property
    def memory(self) -> Array:
        """The memory before the first sample."""
        return self._formulated[1]

    @cached_property
    def columns(self) -> tuple[str, ...]:
        """The names of the memory's first elements."""
        return (
            *(f"estimate.{name}" for name in self.plant.tangent.states),
            *(f"disturbance.{name}" for name in self.signals.names[: self.lasting]),
        )

    def learnt_covariance(self, memory: Array) -> Array:
        """Return the covariance of the learnt parameters, from the memory of `step`."""
        places, size = self.plant.learnt_places, len(self.plant.x_start) + len(self.signals.names)
        if not places:
            return np.zeros((0, 0))
        whole = (
            memory[-size * size :].reshape(size, size)
            if self.stationary is None
            else self.stationary
        )
        return whole[np.ix_(places, places)]

    def logged(self, memory: Array) -> dict[str, float]:
        """Return the estimates, by the names of their result columns."""
        return dict(zip(self.columns, memory[: len(self.columns)].tolist(), strict=True))


def sensors_of(task: Task) -> list[int]:
    """Return the positions of the measurements that are not inputs, and have a sensor."""
    others = {*task.actuate, *task.disturbances, *task.unmeasured}
    return [i for i, name in enumerate(task.measure) if name not in others]


class Update:
    """The symbols of one sample of an estimator that remembers a state and `disturbances`."""

    def __init__(self, task: Task, estimator: Estimator, **more: tuple[int, int]) -> None:
        self._task, self._plant = task, (plant := estimator.plant)
        self._layout = Layout(
            state=len(plant.x_start),
            disturbance=estimator.lasting,
            inputs=len(task.disturbances),
            started=1,
            **more,
        )
        memory, self._time = MX.sym("memory", self._layout.size), MX.sym("time")
        self._y, self._u = MX.sym("y", len(task.measure)), MX.sym("u", len(task.actuate))
        self._arguments = [memory, self._time, self._y, self._u]
        self.last = self._layout.split(memory)
        self.sensors = sensors_of(task)
        read = self._y[[task.measure.index(name) for name in task.disturbances], 0]
        self._inputs = ca.if_else(is_finite(read), read, self.last["inputs"])
        t, x, u = plant.observe.sx_in()
        y = plant.observe(t, x, u)[self.sensors, 0]
        self._observe = dense_function("sense", [t, x, u], [y, ca.jacobian(y, x)])

    def predicted(self) -> tuple[MX, MX, MX]:
        """Return the last state carried to now, its Jacobian, and whether that could be done.

        At the first sample, and where the model is undefined, the state stays as it is.
        """
        held = ca.vertcat(self._u, self.last["inputs"])
        before = self._time - self._task.period
        state, jacobian, _ = self._plant.advance(before, self.last["state"], held)
        moved = ca.logic_and(self.last["started"], all_finite(state))
        return ca.if_else(moved, state, self.last["state"]), jacobian, moved

    def innovation(self, state: MX) -> tuple[MX, MX, MX]:
        """Return measured minus modelled outputs, the outputs' Jacobian, and which are present.

        The rows of missing measurements are zero.
        """
        modelled, jacobian = self._observe(self._time, state, ca.vertcat(self._u, self._inputs))
        error = self._y[self.sensors, 0] - modelled
        present = is_finite(error + ca.sum2(jacobian))
        rows = ca.repmat(present, 1, jacobian.size2())
        return ca.if_else(present, error, 0), ca.if_else(rows, jacobian, 0), present

    def finished(
        self, kept: Mapping[str, MX], drift: MX, offset: MX, first: Mapping[str, Array]
    ) -> tuple[Function, Array]:
        """Return the step that keeps these parts, and its first memory. `offset` is by sensor."""
        memory = self._layout.join({**kept, "inputs": self._inputs, "started": 1})
        spread = ca.sparsify(DM(np.eye(len(self._task.measure))[:, self.sensors]))
        results = [memory, kept["state"], drift, spread @ offset, self._inputs]
        start = np.zeros(self._layout.size)
        inputs = self._plant.u_start[len(self._task.actuate) :]
        for name, value in {"state": self._plant.x_start, "inputs": inputs, **first}.items():
            start[self._layout.span(name)] = np.ravel(value, order="F")
        return dense_function("estimate", self._arguments, results), start
