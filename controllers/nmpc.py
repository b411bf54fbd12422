"""Nonlinear model predictive control."""

from dataclasses import dataclass, replace
from typing import Annotated, Literal

from casadi import SX
from pydantic import Field

from orchestrator import InputError
from orchestrator.model import Dynamics

from .estimators import Estimator
from .predictive import Prediction
from .predictive.controller import Design, PredictiveController
from .predictive.horizon import is_unstable
from .predictive.prediction import Reading
from .predictive.problem import Problem
from .predictive.schedule import Schedule
from .predictive.tuning import Layer, Tuning, Weight
from .sampled import SampledPlant, nonlinear_plant, require_stabilisable
from .sampled.dead_time import across_dead_times, undelayed
from .sampled.learning import loop_dynamics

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
        task, learnt = self.task, self.learnt.names
        own = loop_dynamics(task, task.model, task.measure, learnt) if learnt else task.dynamics
        return Prediction(estimated=own, dynamics=own)

    def design(self) -> Design:
        task, prediction = self.task, self.prediction()
        if self.real_time and self.solver == "ipopt":
            raise InputError(
                "IPOPT cannot take one iteration a sample.",
                place="real_time",
                fix='Remove it, or solver = "ipopt".',
            )
        predicting = estimated = self._sampled(prediction.estimated)
        require_stabilisable(estimated, len(task.actuate))
        estimator = self.estimator_of(estimated)
        terminal = _TERMINAL if self.terminal is True else float(self.terminal)
        tuning = self.tuning(estimated, layers=self.layers, terminal=terminal)
        if prediction.dynamics is not prediction.estimated:
            x_size = prediction.sizes(undelayed(estimated).sizes.x) if prediction.sizes else None
            predicting = nonlinear_plant(task, prediction.dynamics, x_size)
            prediction = _across_dead_times(prediction, estimated, predicting)
        reading = self.reading(prediction, estimator, tuning)
        problem = Problem(
            task, predicting, estimated, tuning, Schedule(task, self.preview), reading
        )
        solving = self.solver, self.max_iterations, self.real_time
        return Design(problem, estimator, *solving, is_unstable(task, estimated, tuning))

    def reading(self, prediction: Prediction, estimator: Estimator, tuning: Tuning) -> Reading:
        """Return how the prediction starts from this estimator, and how its outputs are costed."""
        return prediction

    def _sampled(self, dynamics: Dynamics) -> SampledPlant:
        if dynamics is not self.task.dynamics:
            return replace(nonlinear_plant(self.task, dynamics), learnt=self.learnt)
        return self.task.shared(nonlinear_plant, lambda: nonlinear_plant(self.task, dynamics))


def _across_dead_times(own: Prediction, source: SampledPlant, target: SampledPlant) -> Prediction:
    def start(state: SX, covariance: SX) -> SX:
        return across_dead_times(lambda it: own.start(it, covariance), source, target)(state)

    return replace(own, start=start, embed=across_dead_times(own.embed, source, target))
