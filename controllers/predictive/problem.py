"""The optimal-control problem. Over the inputs u_k, with x_(k+1) = advance(x_k, u_k) + drift,

    minimise    the sum over k of  |residuals_k|^2 + cost_k + move_weights (u_k - u_(k-1))^2
                                   + weights max(limits_k, 0)^2 + slopes max(limits_k, 0)
    subject to  lower_k <= u_k <= upper_k,   |u_k - u_(k-1)| <= max_move.

A stage's terms are expressions in its point (u_k, x_k), the state that it reaches and its data.
Inputs and states are in `Problem.units`, and the objective in units of `Tuning.typical_cost`.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import casadi as ca
import numpy as np
from casadi import SX

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.relaxed import relaxed
from ..sampled.sizes import Array, power_of_two, spectral_radius
from ..symbolic import Constants
from .prediction import Quantities, Reading, SoftLimit
from .schedule import Schedule
from .stage_data import StageData
from .tuning import Tuning

MAX_ENTRIES = 20_000_000
"""Of the horizon times the square of states plus inputs."""
MAX_HELD_GROWTH = 1e6


@dataclass(frozen=True, eq=False)
class Terms:
    """What a stage adds to the objective."""

    limits: SX
    """Each is to be at most zero."""
    cost: SX
    residuals: SX

    @property
    def column(self) -> SX:
        """All of them, in this order."""
        return ca.densify(ca.vertcat(self.limits, self.cost, self.residuals))


@dataclass(frozen=True, eq=False)
class Stage:
    """A stage's terms, with their symbols."""

    point: SX
    reached: SX
    terms: Terms
    last_terms: Terms
    """The same object as `terms`, if there is no terminal cost."""
    weights: Array
    slopes: Array
    """By limit. The slope of an exact penalty is infinite: the solver picks one that is enough."""


@dataclass(frozen=True, eq=False)
class Problem:
    """A task, as a predictive controller with this plant and tuning sees it."""

    task: Task
    plant: SampledPlant
    estimated: SampledPlant
    """The plant whose state is estimated; `reading` leads from it to the one that predicts."""
    tuning: Tuning
    schedule: Schedule
    reading: Reading = field(default_factory=Reading)
    constants: Constants = field(default_factory=Constants)
    """Every weight, limit and size in the expressions."""

    def __post_init__(self) -> None:
        horizon, held = self.tuning.horizon, self.tuning.horizon - self.tuning.moves
        if horizon * (self.nx + self.nu) ** 2 > MAX_ENTRIES:
            raise InputError(
                f"{horizon:,} samples of a model with {self.nx} states are too large a problem.",
                place="horizon",
                fix=f"Use at most {MAX_ENTRIES // (self.nx + self.nu) ** 2:,}.",
            )
        if held * self.growth > np.log(MAX_HELD_GROWTH):
            raise InputError(
                f"the plant is unstable, and no input can be held for the last {held} samples "
                "without the prediction running away.",
                place="moves",
                fix=f"Use at least {horizon - int(np.log(MAX_HELD_GROWTH) / self.growth)} moves.",
            )

    @property
    def nx(self) -> int:
        """The number of predicted states."""
        return len(self.plant.x_start)

    @property
    def nu(self) -> int:
        """The number of actuators."""
        return len(self.task.actuate)

    @property
    def is_economic(self) -> bool:
        """Whether the loop has a `cost` or a `final_cost`."""
        return bool(self.task.cost_text or self.task.final_cost_text)

    @cached_property
    def growth(self) -> float:
        """The logarithm of the factor by which an unstable mode grows in a sample; else 0."""
        return float(np.log(max(1.0, spectral_radius(self.plant.tangent.a))))

    @cached_property
    def units(self) -> Array:
        """The unit of each element of a point: the actuators, then the states."""
        return np.concatenate([power_of_two(self.plant.sizes.u[: self.nu]), self.plant.sizes.x])

    @cached_property
    def move_weights(self) -> Array:
        """The weights of the moves, in the problem's units."""
        return self.tuning.move * self.units[: self.nu] ** 2 / self.tuning.typical_cost

    @cached_property
    def data(self) -> StageData:
        """What a stage is given."""
        return StageData(self.schedule, self.reading, self.estimated, self.units, self.constants)

    @cached_property
    def stage(self) -> Stage:
        """The costs and the soft limits of a sample."""
        task, tuning, given, number = self.task, self.tuning, self.data.parts, self.constants
        point, reached = SX.sym("point", len(self.units)), SX.sym("reached", self.nx)
        u, x = ca.vertsplit(point * number(self.units), [0, self.nu, len(self.units)])
        x_next = reached * number(self.units[self.nu :])

        def read(time: SX, state: SX) -> Quantities:
            y = self.plant.observe(time, state, ca.vertcat(u, given["disturbances"]))
            return self.reading.quantities(y, given["offset"], number)

        def root(weights: Array | float) -> SX:
            return number(np.sqrt(weights / tuning.typical_cost))

        end = read(given["time"] + task.period, x_next)
        error = end.tracked[[task.measure.index(name) for name in task.controlled], 0]
        error = error - given["setpoints"]
        residuals = [root(tuning.tracking) * error, root(1.0) * end.residuals]
        change = self.data.in_estimated_states(x_next - x)
        if tuning.calm is not None:
            residuals.append(root(tuning.calm) * change)
        if tuning.input is not None:
            residuals.append(root(tuning.input) * (u - number(task.u_start)))

        # An output with feedthrough jumps with the move, so it is limited at both ends of a sample.
        jumping = self._violations(read(given["time"], x), "start")
        soft = self._violations(end, "end")
        soft += [each for each in jumping if ca.depends_on(each.value, point[: self.nu, 0])]
        limits = ca.vertcat(SX(0, 1), *(each.value for each in soft))
        terms = last = Terms(limits, self._spent(task.cost, end, u, 0.0), ca.vertcat(*residuals))

        if tuning.terminal or tuning.tail is not None or task.final_cost is not None:
            if tuning.terminal:
                residuals.append(root(tuning.terminal * tuning.tracking) * error)
                residuals.append(root(tuning.terminal * tuning.rest**2) * change)
            if tuning.tail is not None:
                residuals.append(root(1.0) * (number(tuning.tail) @ ca.vertcat(change, error)))
            final = self._spent(task.final_cost, end, u, task.period) / task.period
            last = Terms(limits, terms.cost + final, ca.vertcat(*residuals))
        weights = np.array([each.weight for each in soft])
        return Stage(
            point, reached, terms, last, weights, np.array([e.linear_weight for e in soft])
        )

    def _spent(self, cost: ca.Function | None, end: Quantities, u: SX, elapsed: float) -> SX:
        """Return a cost of the sample's outputs, with the time and signals that far into it."""
        if cost is None:
            return SX(0)
        time, y, inputs, signals = cost.sx_in()
        function = ca.Function(
            "cost", cost.sx_in(), [relaxed(self.task, cost(time, y, inputs, signals), inputs)]
        )
        given = self.data.parts
        known = given["final_signals" if elapsed else "signals"]
        value = function(given["time"] + elapsed, end.tracked, u, known)
        return self.constants(self.tuning.cost_weight / self.tuning.typical_cost) * value

    def _violations(self, quantities: Quantities, when: str) -> list[SoftLimit]:
        """Return each side of each soft limit as a value to keep <= 0, in the problem's units."""
        limits = list(quantities.limits)
        for each in self.tuning.limits:
            both = SoftLimit(
                SX(), weight=each.weight, linear_weight=each.linear_weight, size=each.size
            )
            low, high = self.data.limits(each, when)
            limits += [
                replace(both, value=quantities.highest[each.index], maximum=high),
                replace(both, value=quantities.lowest[each.index], minimum=low),
            ]
        sides = []
        for limit in limits:
            per_cost = limit.size / self.tuning.typical_cost
            for sign, bound in ((1, limit.maximum), (-1, limit.minimum)):
                if isinstance(bound, SX) or np.isfinite(bound):
                    bound = bound if isinstance(bound, SX) else self.constants(bound)
                    side = SoftLimit(
                        self.constants(sign / limit.size) * (limit.value - bound),
                        weight=limit.weight * limit.size * per_cost,
                        linear_weight=limit.linear_weight * per_cost,
                    )
                    sides.append(side)
        return sides
