"""The options and the sample that all predictive controllers share."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, fields
from functools import cached_property
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from orchestrator import Controller, InputError, Law, Sample, Task, ZohError
from orchestrator.compilers import toolchain

from ..estimators import Estimator, HorizonOptions, KalmanOptions, build_estimator, is_own
from ..estimators.own import OwnEstimator
from ..native import NativeSampler, Program, native_law, program_of
from ..sampled import SampledPlant
from ..sampled.dead_time import blind_samples
from ..sampled.learning import Learnt, learnt_parameters
from ..sampled.sizes import Array
from .horizon import DEFAULT_HORIZONS, economic_horizon, first_long_enough, is_plain
from .interpreted import InterpretedSampler
from .plan_log import PlanLog
from .problem import Problem
from .status import REASONS, Status
from .tail import with_damping, with_tail
from .tuning import Tuning, Weight, Weights, tune

MAX_HORIZON = 5000

Samples = Annotated[int, Field(ge=1, le=MAX_HORIZON)]


@dataclass(frozen=True, eq=False)
class Design:
    """A controller's parts."""

    problem: Problem
    estimator: Estimator
    solver: str
    max_iterations: int
    real_time: bool
    is_unstable: bool
    """Whether the tuning fails to stabilise even the linear model."""

    @cached_property
    def program(self) -> Program:
        """What the solver in C is given."""
        return program_of(self.problem, self.estimator, self.max_iterations, self.real_time)

    def sampler(self, warn: Callable[[str], None]) -> NativeSampler | InterpretedSampler:
        """Return what takes the samples of one run."""
        try:
            if self.solver not in ("ipopt", "osqp") and toolchain.find() is not None:
                return NativeSampler(self.problem, self.program)
        except ZohError as error:
            warn(f"the solver could not be compiled, so IPOPT stands in, far more slowly: {error}")
        if self.real_time:
            warn("real_time needs a C compiler, so each sample is solved in full.")
        return InterpretedSampler(self.problem, self.estimator, self.solver, self.max_iterations)


@dataclass(eq=False)
class PredictiveController(Controller):
    """Each sample: estimate the state, plan over the horizon, and make the plan's first move.

    Tables are keyed by variable name, and weights apply in the plant's own units.

    Args:
        task: The loop.
        horizon: The number of samples predicted; by default from the plant's dynamics.
        moves: The number of samples in which the inputs may change; by default all.
        weights: Of each squared tracking error; 1 by default.
        move_weights: Of each squared move; by default from the plant's gains.
        limit_weights: Of each squared violation of an output's limit.
        limit_linear_weights: Of each violation itself. A limit with neither weight is kept exactly.
        input_weights: Of each actuator's squared distance from its start value.
        cost_weight: Of the loop's `cost` in each sample, and of `final_cost` over the period.
        preview: Whether the plan sees the setpoint changes to come.
        estimator: "kalman", "mhe", "bias", "state", or a user's class or its "file.py:Class".
        kalman: The noise model of "kalman" and "mhe".
        mhe: The window and the bounds of "mhe".
        estimate: The parameters that the estimator learns during the run.
    """

    infers = True

    task: Task
    _: KW_ONLY
    horizon: Samples | None = None
    moves: Samples | None = None
    weights: Weights = None
    move_weights: Weights = None
    limit_weights: Weights = None
    limit_linear_weights: Weights = None
    input_weights: Weights = None
    cost_weight: Weight = 1.0
    preview: bool = False
    estimator: str | type = "kalman"
    kalman: KalmanOptions | None = None
    mhe: HorizonOptions | None = None
    estimate: Sequence[str] | str = ()

    def __post_init__(self) -> None:
        if self.horizon and self.moves and self.moves > self.horizon:
            raise InputError(
                f"{self.moves} moves do not fit in a horizon of {self.horizon} samples.",
                place="moves",
                fix="Lower moves, or raise horizon.",
            )
        if missing := set(self.task.unmeasured) - set(self.task.measure):
            raise InputError(
                f'"{min(missing)}" has no sensor, so it must be estimated.',
                fix="Give the controller `task.extended`.",
            )
        if self.task.delays and not self.task.is_extended:
            raise InputError("the loop has dead time.", fix="Give the controller `task.extended`.")
        self._design = design = self._shared_design()
        self._sampler = design.sampler(self.warn)
        self._columns = ("status", "iterations", *design.estimator.columns)
        self._registers = [name for name in self._columns if ".past[" in name]
        self._own = None
        if is_own(self.estimator):
            self._own = OwnEstimator(self.task, self.estimator, design.estimator)
        self._plans = PlanLog(design.problem)
        if design.is_unstable:
            self.warn(
                "with this tuning the loop is unstable on the controller's own linear model. "
                "Raise horizon."
            )

    @abstractmethod
    def design(self) -> Design:
        """Return the parts, which no run changes."""

    def _shared_design(self) -> Design:
        options = [getattr(self, each.name) for each in fields(self) if each.name != "task"]
        return self.task.shared((type(self), repr(options)), self.design)

    @cached_property
    def learnt(self) -> Learnt:
        """The parameters that `estimate` names."""
        names = [self.estimate] if isinstance(self.estimate, str) else self.estimate
        return learnt_parameters(self.task, names)

    def estimator_of(self, plant: SampledPlant) -> Estimator:
        """Return the estimator that the options ask for."""
        return build_estimator(self.task, plant, self.estimator, self.kalman, self.mhe)

    def tuning(self, plant: SampledPlant, **more: Any) -> Tuning:
        """Return the options as numbers, with the defaults that suit a plant."""
        tables: dict[str, Any] = {
            "weights": self.weights,
            "move_weights": self.move_weights,
            "limit_weights": self.limit_weights,
            "limit_linear_weights": self.limit_linear_weights,
            "input_weights": self.input_weights,
            "cost_weight": self.cost_weight,
        }

        def over(horizon: int) -> Tuning:
            moves = self.moves or horizon
            return tune(self.task, plant, horizon=horizon, moves=moves, **tables | more)

        blind = blind_samples(self.task, plant)
        if self.horizon and self.horizon <= blind:
            raise InputError(
                f"a move takes {blind} samples to show, so a plan of {self.horizon} sees nothing.",
                place="horizon",
                fix=f"Raise it well above {blind}, or leave it out.",
            )
        if self.horizon:
            return over(self.horizon)
        if (self.task.cost_text or self.task.final_cost_text) and not self.task.controlled:
            return over(max(blind + economic_horizon(plant), self.moves or 0))
        tunings = (over(max(blind + horizon, self.moves or 0)) for horizon in DEFAULT_HORIZONS)
        tuning = first_long_enough(self.task, plant, tunings)
        if self.move_weights or not is_plain(tuning):
            return tuning
        damped = with_damping(self.task, plant, tuning)
        return tuning if damped is tuning else with_tail(self.task, plant, damped)

    def step(self, sample: Sample) -> Array:
        if self._own is not None:
            self._sampler.given[:] = self._own(sample)  # type: ignore[union-attr]
        move = self._sampler(sample)
        if sample.time >= self._plans.due:
            self._plans.keep(self._sampler.present, self._sampler.plan)
        values = dict(zip(self._columns, self._sampler.report.tolist(), strict=False))
        if values["status"]:
            self.flag_failure(REASONS[Status(int(values["status"]))])
        for name in self._registers:
            del values[name]
        self.log(values)
        return move

    def planned(self) -> tuple[Array, Array]:
        """Return the last plan's inputs, (horizon, actuators), and states, (horizon, states).

        Both are in the plant's units. A state is that at the end of its sample, and NaN if the last
        solve found no valid plan.
        """
        problem = self._design.problem
        points = self._sampler.plan * problem.units
        is_valid = self._sampler.report[0] not in (Status.NO_STEP, Status.UNDEFINED)
        inputs = np.clip(points[:-1, : problem.nu], self.task.u_min, self.task.u_max)
        return inputs, points[1:, problem.nu :] * (1 if is_valid else np.nan)

    def close(self) -> None:
        self.attach(f"{self.task.name}.plans.json", self._plans.as_json())

    def law(self) -> Law | None:
        return None if self._own else native_law(self._design.problem, self._design.program)
