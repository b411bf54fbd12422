"""The Task: one control loop, as every controller is given it."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from orchestrator.errors import InputError
from orchestrator.plugin.outlook import Outlook, tabulate

if TYPE_CHECKING:
    from casadi import Function

    from orchestrator.analysis import LinearModel
    from orchestrator.distributions import Distribution
    from orchestrator.model import Dynamics, Model

Vector = NDArray[np.float64]
T = TypeVar("T")


class NominalPlant(Protocol):
    """Builds the nominal models that a Task offers, when a controller first asks."""

    def model(self) -> "Model": ...

    def dynamics(self, task: "Task") -> "Dynamics": ...

    def linear(self, task: "Task") -> "LinearModel": ...


@dataclass(frozen=True, eq=False)
class Task:
    """One control loop, the same for every controller.

    Names are the study's, such as `tanks.h1`. Values are in the plant's units, and times in
    seconds. An array whose name starts with `u` is ordered as `actuate`, and one with `y` as
    `measure`.
    """

    name: str
    measure: tuple[str, ...]
    actuate: tuple[str, ...]
    disturbances: tuple[str, ...]
    """Those of `measure` that are plant inputs and no actuators of this loop."""
    controlled: tuple[str, ...]
    """Those of `measure` that have a setpoint."""
    period: float
    start_time: float
    stop_time: float
    u_start: Vector
    u_min: Vector
    u_max: Vector
    """The loop's limits, or else those that the plant declares."""
    max_move: Vector
    y_min: Vector
    y_max: Vector
    """Limits are infinite where there are none. One that varies is given at its loosest."""
    noise: Vector
    """The standard deviation of each sensor."""
    units: Mapping[str, str]
    uncertain: Mapping[str, "Distribution"]
    folder: Path
    """The study's folder, against which options that name files are resolved."""
    _setpoints: Callable[[Vector], Vector] = field(repr=False)
    _plant: NominalPlant = field(repr=False)
    _shared: dict[Hashable, Any] = field(default_factory=dict, repr=False)
    unmeasured: tuple[str, ...] = ()
    """The variables with no sensor that have a setpoint, a limit, a forecast or a cost."""
    whole: tuple[str, ...] = ()
    """The Boolean and Integer actuators, whose moves must be whole numbers."""
    delays: Mapping[str, float] = field(default_factory=dict)
    """The dead time of each actuator and sensor that has one."""
    correlation: Vector | None = None
    """The correlation matrix of `uncertain`; None where they are independent."""
    cost_text: str = ""
    final_cost_text: str = ""
    """The expressions of `cost` and `final_cost`, as the study writes them."""
    is_extended: bool = False
    """Whether this is the `extended` form of a task."""
    _outlook: Outlook = field(default_factory=Outlook, repr=False)
    _cost: Callable[[], "Function"] | None = field(default=None, repr=False)
    _final_cost: Callable[[], "Function"] | None = field(default=None, repr=False)
    _plant_delays: Callable[[NominalPlant], Mapping[str, float]] | None = field(
        default=None, repr=False
    )
    _reduce: Callable[["Model"], "Model"] | None = field(default=None, repr=False)
    _extension: Mapping[str, Any] = field(default_factory=dict, repr=False)

    def shared(self, key: Hashable, build: Callable[[], T]) -> T:
        """Return `build()`, made once for all the runs of a sweep that share this task.

        It is for costly set-up that no run changes. `key` must cover the options it depends on.
        """
        if key not in self._shared:
            self._shared[key] = build()
        return self._shared[key]

    @cached_property
    def extended(self) -> "Task":
        """The task of a controller that estimates what it does not measure.

        Its `measure` ends with `unmeasured`, as sensors whose reading is always missing, so its
        setpoints, limits and models cover them. Its models lack the undamped states on which
        nothing in the task depends, such as the angle of a shaft whose speed is controlled.
        """
        if self.is_extended:
            return self
        return replace(self, **self._extension, is_extended=True, _shared={})

    @property
    def signals(self) -> tuple[str, ...]:
        """The names of the study's `[signals]`."""
        return tuple(self._outlook.signals)

    @property
    def forecast(self) -> tuple[str, ...]:
        """Those of `disturbances` that have a forecast."""
        return tuple(name for name in self.disturbances if name in self._outlook.forecasts)

    @property
    def varying_limits(self) -> tuple[str, ...]:
        """Those of `actuate` and `measure` that have a limit which varies in time."""
        varying = {*self._outlook.minima, *self._outlook.maxima}
        return tuple(filter(varying.__contains__, dict.fromkeys((*self.actuate, *self.measure))))

    @property
    def u_delay(self) -> Vector:
        """The time from each move until the plant gets it."""
        return np.array([self.delays.get(name, 0.0) for name in self.actuate])

    @property
    def y_delay(self) -> Vector:
        """The age of each reading."""
        sensors = self.delays.keys() - set(self.actuate)
        return np.array([self.delays[name] if name in sensors else 0.0 for name in self.measure])

    def setpoints(self, times: ArrayLike) -> Vector:
        """Return the noise-free setpoints, (times, measure); NaN where there is none."""
        return self._setpoints(np.atleast_1d(np.asarray(times, dtype=float)))

    def signal_values(self, times: ArrayLike) -> Vector:
        """Return the noise-free values of the named signals, (times, signals)."""
        return tabulate(self._outlook.signals, self.signals, np.nan, times)

    def forecasts(self, times: ArrayLike) -> Vector:
        """Return the forecasts, (times, disturbances); NaN where there is none."""
        return tabulate(self._outlook.forecasts, self.disturbances, np.nan, times)

    def u_limits(self, times: ArrayLike) -> tuple[Vector, Vector]:
        """Return the actuators' lower and upper limits, each (times, actuate)."""
        return (
            tabulate(self._outlook.minima, self.actuate, self.u_min, times),
            tabulate(self._outlook.maxima, self.actuate, self.u_max, times),
        )

    def y_limits(self, times: ArrayLike) -> tuple[Vector, Vector]:
        """Return the outputs' lower and upper limits, each (times, measure)."""
        return (
            tabulate(self._outlook.minima, self.measure, self.y_min, times),
            tabulate(self._outlook.maxima, self.measure, self.y_max, times),
        )

    def require_real_actuators(self, controller: str) -> None:
        """Refuse a task with a Boolean or Integer actuator, in the name of a controller."""
        if self.whole:
            raise InputError(
                f'"{self.whole[0]}" takes whole numbers only, and {controller} moves smoothly.',
                fix="Use pid, mpc or nmpc.",
            )

    @cached_property
    def cost(self) -> "Function | None":
        """The rate of cost, as a CasADi function of (time, y, u, signals); None if there is none.

        `y` is ordered as `extended.measure`, `u` as `actuate`, and `signals` as `signals`.
        """
        return self._cost() if self._cost else None

    @cached_property
    def final_cost(self) -> "Function | None":
        """What is charged at the end of a plan and of the run, in the same form as `cost`."""
        return self._final_cost() if self._final_cost else None

    @cached_property
    def model(self) -> "Model":
        """The nominal model of the loop's plants, joined by their connections.

        Its parameters are the study's `parameters`, and each input starts at its noise-free
        first value.
        """
        model = self._plant.model()
        return self._reduce(model) if self._reduce else model

    @cached_property
    def plant_delays(self) -> Mapping[str, float]:
        """The seconds of each `delay()` in the plants' equations, by the name of a state.

        In the models of `extended`, that state is a first-order lag that stands for the delay.
        """
        return self._plant_delays(self._plant) if self._plant_delays else {}

    @cached_property
    def linear(self) -> "LinearModel":
        """The nominal plant, linearised at the steady state of its initial inputs.

        Its inputs are `actuate` and then `disturbances`; its outputs are `measure`.
        """
        return self._plant.linear(self)

    @cached_property
    def dynamics(self) -> "Dynamics":
        """`model` as an ordinary differential equation, with the inputs and outputs of `linear`."""
        return self._plant.dynamics(self)
