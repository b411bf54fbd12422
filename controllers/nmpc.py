"""Nonlinear model predictive control."""

from dataclasses import dataclass, fields, replace
from typing import Annotated, Literal

from pydantic import Field

from orchestrator import InputError
from orchestrator.model import Dynamics

from .estimators import Estimator, build_estimator
from .predictive import Prediction
from .predictive.controller import Design, PredictiveController
from .predictive.horizon import is_unstable
from .predictive.prediction import Reading
from .predictive.problem import Problem
from .predictive.schedule import Schedule
from .predictive.tuning import Layer, Tuning, Weight
from .sampled import SampledPlant, nonlinear_plant, require_stabilisable
from .sampled.dead_time import across_dead_times, undelayed

MAX_ITERATIONS = 10_000
_TERMINAL = 100.0


@dataclass(eq=False, kw_only=True)
class NMPC(PredictiveController):
    """Predicts with the plant's own equations, and optimises by sequential quadratic programming.

    Beside the options of `PredictiveController`:

    Args:
        solver: "ipopt" is a slow reference. "daqp" is another name for the built-in solver.
        layers: More soft limits for each named output, each with its own weights.
        terminal: The weight of a cost on the last sample's errors and unrest; True is 100.
        max_iterations: The most plans that are tried in one solve.
        real_time: Whether a sample takes one iteration only, from the last sample's plan.
    """

    solver: Literal["builtin", "daqp", "ipopt"] = "builtin"
    layers: dict[str, list[Layer] | Layer] | None = None
    terminal: bool | Weight = False
    max_iterations: Annotated[int, Field(ge=2, le=MAX_ITERATIONS)] = 100
    real_time: bool = False

    def prediction(self) -> Prediction:
        """Return the models to estimate and to predict with."""
        return Prediction(estimated=self.task.dynamics, dynamics=self.task.dynamics)

    def design(self) -> Design:
        options = [getattr(self, each.name) for each in fields(self) if each.name != "task"]
        return self.task.shared((type(self), repr(options)), self._new_design)

    def _new_design(self) -> Design:
        task, prediction = self.task, self.prediction()
        if self.real_time and self.solver == "ipopt":
            raise InputError(
                "IPOPT cannot take one iteration a sample.",
                place="real_time",
                fix='Remove it, or solver = "ipopt".',
            )
        predicting = estimated = self._sampled(prediction.estimated)
        require_stabilisable(estimated, len(task.actuate))
        estimator = build_estimator(task, estimated, self.estimator, self.kalman)
        terminal = _TERMINAL if self.terminal is True else float(self.terminal)
        tuning = self.tuning(estimated, layers=self.layers, terminal=terminal)
        if prediction.dynamics is not prediction.estimated:
            x_size = prediction.sizes(undelayed(estimated).sizes.x) if prediction.sizes else None
            predicting = nonlinear_plant(task, prediction.dynamics, x_size)
            start, embed = (
                across_dead_times(it, estimated, predicting)
                for it in (prediction.start, prediction.embed)
            )
            prediction = replace(prediction, start=start, embed=embed)
        reading = self.reading(prediction, estimator, tuning)
        problem = Problem(task, predicting, tuning, Schedule(task, self.preview), reading)
        solving = self.solver, self.max_iterations, self.real_time
        return Design(problem, estimator, *solving, is_unstable(task, estimated, tuning))

    def reading(self, prediction: Prediction, estimator: Estimator, tuning: Tuning) -> Reading:
        """Return how the prediction starts from this estimator, and how its outputs are costed."""
        return prediction

    def _sampled(self, dynamics: Dynamics) -> SampledPlant:
        if dynamics is not self.task.dynamics:
            return nonlinear_plant(self.task, dynamics)
        return self.task.shared(nonlinear_plant, lambda: nonlinear_plant(self.task, dynamics))
