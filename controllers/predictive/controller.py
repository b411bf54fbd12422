"""The options and the sample that all predictive controllers share."""

from abc import abstractmethod
from dataclasses import KW_ONLY, dataclass
from typing import Annotated, Any

import casadi as ca
import numpy as np
from casadi import MX, Function
from pydantic import Field

from orchestrator import Controller, InputError, Law, Sample, Task

from ..estimators import Estimator, EstimatorName, KalmanOptions
from ..runner import EvaluationError, Runner
from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import dense_function
from .horizon import DEFAULT_HORIZONS, first_long_enough
from .planner import REASONS, Planner, Status, next_of_last_plan
from .preview import Preview
from .problem import Problem
from .tuning import Tuning, Weights, tune

MAX_HORIZON = 5000

Samples = Annotated[int, Field(ge=1, le=MAX_HORIZON)]


@dataclass(frozen=True, eq=False)
class Design:
    """A controller's parts."""

    problem: Problem
    estimator: Estimator
    planner: Planner
    is_unstable: bool
    """Whether the tuning fails to stabilise even the linear model."""


@dataclass(eq=False)
class PredictiveController(Controller):
    """Each sample: estimate the state, plan over the horizon, and make the plan's first move."""

    task: Task
    _: KW_ONLY
    horizon: Samples | None = None
    moves: Samples | None = None
    weights: Weights = None
    move_weights: Weights = None
    limit_weights: Weights = None
    limit_linear_weights: Weights = None
    preview: bool = False
    estimator: EstimatorName = "kalman"
    kalman: KalmanOptions | None = None

    def __post_init__(self) -> None:
        if self.horizon and self.moves and self.moves > self.horizon:
            raise InputError(
                f"{self.moves} moves do not fit in a horizon of {self.horizon} samples.",
                place="moves",
                fix="Lower moves, or raise horizon.",
            )
        self._design = design = self.design(for_export=False)
        self._estimate, self._estimate_memory = (
            Runner(design.estimator.step),
            design.estimator.memory,
        )
        plan = design.planner.step
        self._plan = Runner(plan) if isinstance(plan, Function) else plan
        self.estimate: list[Array] | None = None
        """The last sample's state, drift, offset and measured disturbances."""
        self._plan_memory = design.planner.memory.copy()
        if design.is_unstable:
            self.warn(
                "with this tuning the loop is unstable on the controller's own linear model. "
                "Raise horizon."
            )
        self._preview = Preview(self.task, design.problem.tuning.horizon, looks_ahead=self.preview)

    @abstractmethod
    def design(self, *, for_export: bool) -> Design:
        """Return the parts: the fastest ones, or those from which plain C can be generated."""

    def tuning(self, plant: SampledPlant, **more: Any) -> Tuning:
        """Return the options as numbers, with the defaults that suit a plant."""
        tables: dict[str, Any] = {
            "weights": self.weights,
            "move_weights": self.move_weights,
            "limit_weights": self.limit_weights,
            "limit_linear_weights": self.limit_linear_weights,
        }

        def over(horizon: int) -> Tuning:
            moves = self.moves or horizon
            return tune(self.task, plant, horizon=horizon, moves=moves, **tables | more)

        if self.horizon:
            return over(self.horizon)
        tunings = (over(max(horizon, self.moves or 0)) for horizon in DEFAULT_HORIZONS)
        return first_long_enough(self.task, plant, tunings)

    def step(self, sample: Sample) -> Array:
        time, u = sample.time, sample.u
        try:
            memory, *estimate = self._estimate(self._estimate_memory, time, sample.y, u)
            self._estimate_memory, self.estimate = memory.copy(), estimate
            setpoints = self._preview(time, sample.setpoint)
            plan, move, report = self._plan(self._plan_memory, time, *estimate, setpoints, u)
            self._plan_memory[:] = plan
            status, iterations = report.tolist()
        except EvaluationError:
            move = next_of_last_plan(self._design.problem, self._plan_memory, u)
            status, iterations = Status.UNDEFINED, 0
        if status:
            self.flag_failure(REASONS[Status(int(status))])
        values = self._design.estimator.logged(self._estimate_memory)
        values["status"], values["iterations"] = status, iterations
        self.log(values)
        return move.copy()

    def planned(self) -> tuple[Array, Array]:
        """Return the last plan's inputs and, for a nonlinear model, its states: a row a sample.

        States are NaN where there is no valid plan.
        """
        problem = self._design.problem
        horizon, x_size = problem.tuning.horizon, problem.plant.sizes.x
        inputs, states = np.split(self._plan_memory, [problem.nu * horizon])
        states = states.reshape(horizon, -1) if len(states) else np.full((horizon, 1), np.nan)
        return inputs.reshape(horizon, -1) * problem.units[problem.nx :], states * x_size

    def law(self) -> Law:
        design, task = self.design(for_export=True), self.task
        first = np.concatenate([design.estimator.memory, design.planner.memory])
        memory, time, u = (
            MX.sym("memory", len(first)),
            MX.sym("time"),
            MX.sym("u", len(task.actuate)),
        )
        y, setpoint = MX.sym("y", len(task.measure)), MX.sym("setpoint", len(task.measure))
        estimated, planned = ca.vertsplit(memory, [0, len(design.estimator.memory), len(first)])
        estimated, *estimate = design.estimator.step(estimated, time, y, u)
        setpoints = self._preview.symbolic(time, setpoint)
        planned, move, report = design.planner.step(planned, time, *estimate, setpoints, u)
        results = [ca.vertcat(estimated, planned), move, report[0] != Status.SOLVED]
        return Law(dense_function("step", [memory, time, y, setpoint, u], results), first)
