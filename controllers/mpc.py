"""Linear model predictive control."""

from dataclasses import dataclass
from functools import cached_property

from orchestrator.analysis import load_linear

from .estimators import build_estimator
from .predictive.condensed import condense
from .predictive.controller import Design, PredictiveController
from .predictive.direction import FASTEST, PLAIN_C
from .predictive.horizon import is_unstable
from .predictive.planner import Planner
from .predictive.problem import Problem
from .predictive.programs import Shape
from .predictive.sqp import sqp_planner
from .predictive.workspace import LinearSolver, kept_planner
from .sampled import SampledPlant, linear_plant, require_stabilisable

_MAX_CONDENSED = 1200
"""The number of unknowns beyond which the states stay in the program, and it stays sparse."""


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
        estimator = build_estimator(self.task, self._plant, self.estimator, self.kalman)
        problem = Problem(self.task, self._plant, self.tuning(self._plant))
        unstable = is_unstable(self.task, self._plant, problem.tuning)
        return Design(problem, estimator, self._planner(problem, for_export), unstable)

    def _planner(self, problem: Problem, for_export: bool) -> Planner:
        if for_export:
            return sqp_planner(problem, PLAIN_C, max_iterations=1)
        if len(Shape(problem, problem.tuning.horizon).least) > _MAX_CONDENSED:
            return sqp_planner(problem, FASTEST, max_iterations=1)
        return kept_planner(condense(problem, varying_setpoints=self.preview), self.solver)
