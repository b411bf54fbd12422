"""Linear model predictive control."""

from dataclasses import dataclass
from functools import cached_property

from orchestrator.analysis import load_linear

from .estimators import build_estimator
from .predictive.controller import Design, PredictiveController
from .predictive.direction import PLAIN_C
from .predictive.horizon import is_unstable
from .predictive.problem import Problem
from .predictive.sqp import sqp_planner
from .predictive.workspace import LinearSolver, linear_planner
from .sampled import SampledPlant, linear_plant, require_effect, require_stabilisable


@dataclass(eq=False, kw_only=True)
class MPC(PredictiveController):
    """Predicts with the plant's linearisation, or with the linear model in the file `model`."""

    solver: LinearSolver = "daqp"
    model: str | None = None

    @cached_property
    def _plant(self) -> SampledPlant:
        if self.model is None:
            return linear_plant(self.task)
        return linear_plant(self.task, load_linear(self.task.folder / self.model))

    def design(self, *, for_export: bool) -> Design:
        require_stabilisable(self._plant, len(self.task.actuate))
        require_effect(self._plant, self.task.actuate, self.task.controlled)
        estimator = build_estimator(self.task, self._plant, self.estimator, self.kalman)
        problem = Problem(self.task, self._plant, self.tuning(self._plant))
        if for_export:
            planner = sqp_planner(problem, PLAIN_C, max_iterations=1)
        else:
            planner = linear_planner(problem, self.solver, varying_setpoints=self.preview)
        unstable = is_unstable(self.task, self._plant, problem.tuning)
        return Design(problem, estimator, planner, unstable)
