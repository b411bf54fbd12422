"""Nonlinear model predictive control."""

from dataclasses import dataclass, fields
from typing import Annotated, Literal

from pydantic import Field

from orchestrator.model import Dynamics

from .estimators import build_estimator
from .predictive import Prediction
from .predictive.controller import Design, PredictiveController
from .predictive.direction import FASTEST, PLAIN_C
from .predictive.horizon import is_unstable
from .predictive.ipopt import ipopt_planner
from .predictive.problem import Problem
from .predictive.sqp import sqp_planner
from .predictive.tuning import Layer, Weight
from .sampled import SampledPlant, nonlinear_plant, require_stabilisable
from .symbolic import Kernel

MAX_ITERATIONS = 10_000
_TERMINAL = 100.0


@dataclass(eq=False, kw_only=True)
class NMPC(PredictiveController):
    """Predicts with the plant's own equations, and optimises by a Gauss-Newton SQP."""

    solver: Literal["daqp", "ipopt"] = "daqp"
    layers: dict[str, list[Layer] | Layer] | None = None
    terminal: bool | Weight = False
    max_iterations: Annotated[int, Field(ge=2, le=MAX_ITERATIONS)] = 100

    def prediction(self) -> Prediction:
        """Return the models to estimate and to predict with."""
        return Prediction(estimated=self.task.dynamics, dynamics=self.task.dynamics)

    def design(self, *, for_export: bool) -> Design:
        prediction = self.prediction()
        options = [getattr(self, each.name) for each in fields(self) if each.name != "task"]
        key = type(self), repr(options), for_export
        return self.task.shared(key, lambda: self._design_for(prediction, for_export))

    def _design_for(self, prediction: Prediction, for_export: bool) -> Design:
        task = self.task
        machinery = PLAIN_C if for_export else FASTEST
        predicting = estimated = self._sampled(prediction.estimated, machinery.kernel)
        require_stabilisable(estimated, len(task.actuate))
        estimator = build_estimator(task, estimated, self.estimator, self.kalman)
        terminal = _TERMINAL if self.terminal is True else float(self.terminal)
        tuning = self.tuning(estimated, layers=self.layers, terminal=terminal)
        if prediction.dynamics is not prediction.estimated:
            x_size = prediction.sizes(estimated.sizes.x) if prediction.sizes else None
            predicting = nonlinear_plant(task, prediction.dynamics, machinery.kernel, x_size)
        problem = Problem(task, predicting, tuning, prediction)
        if self.solver == "ipopt" and not for_export:
            planner = ipopt_planner(problem, self.max_iterations)
        else:
            planner = sqp_planner(problem, machinery, self.max_iterations)
        return Design(problem, estimator, planner, is_unstable(task, estimated, tuning))

    def _sampled(self, dynamics: Dynamics, kernel: Kernel) -> SampledPlant:
        if dynamics is not self.task.dynamics:
            return nonlinear_plant(self.task, dynamics, kernel)
        key = nonlinear_plant, kernel
        return self.task.shared(key, lambda: nonlinear_plant(self.task, dynamics, kernel))
