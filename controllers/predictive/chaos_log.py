"""What `pct_nmpc` tells of each sample: the means and spreads, and what puts them in doubt."""

import casadi as ca
import numpy as np
from casadi import DM, MX, SX, Function

from ..runner import EvaluationError, Runner
from ..sampled.dead_time import own_states
from ..sampled.sizes import Array
from ..symbolic import all_finite, dense_function
from .chaos_models import ChaosModels
from .problem import Problem


class ChaosLog:
    """Follows one run.

    A model that `restarts` has no spread at the present sample, so the statistics are then those
    that the last plan forecast for it.
    """

    def __init__(self, problem: Problem, models: ChaosModels, *, restarts: bool) -> None:
        self._columns = [f"{name}.{kind}" for name in models.variables for kind in ("mean", "std")]
        self._doubts = [each.description for each in models.checks.outputs]
        self._restarts, self._plant = restarts, problem.plant
        self._disturbances = problem.data.present_layout.span("disturbances")
        self._forecast = np.full(problem.nx, np.nan)
        self._statistics = Runner(_statistics(problem, models))
        self._checks = Runner(_checks(problem, models)) if self._doubts else None

    def take(
        self, present: Array, move: Array, inputs: Array, states: Array
    ) -> tuple[dict[str, float], list[str]]:
        """Return the values to log, and the assertions that the plan (a row a sample) breaks."""
        forecast = self._forecast
        if self._restarts:
            self._forecast = states[0]
        try:
            (values,) = self._statistics(forecast, present, move)
            doubts = self._broken(present[0], inputs, states, present[self._disturbances])
        except EvaluationError:  # the solve has failed for the same cause, and is flagged
            return dict.fromkeys(self._columns, np.nan), []
        return dict(zip(self._columns, values.tolist(), strict=True)), doubts

    def _broken(self, time: float, inputs: Array, states: Array, disturbances: Array) -> list[str]:
        if self._checks is None or np.isnan(states[0]).any():
            return []
        (held,) = self._checks(
            time, inputs.ravel(), own_states(self._plant, states).ravel(), disturbances
        )
        return [doubt for doubt, holds in zip(self._doubts, held, strict=True) if not holds]


def _statistics(problem: Problem, models: ChaosModels) -> Function:
    """Return (forecast, the present, move) -> each mean and spread."""
    forecast = SX.sym("forecast", problem.nx)
    present, u = problem.data.present_layout.split(problem.data.present), SX.sym("u", problem.nu)
    x = ca.if_else(all_finite(forecast), forecast, problem.data.first_state)
    y = problem.plant.observe(present["time"], x, ca.vertcat(u, present["disturbances"]))
    _, named = models.read(y, present["offset"])
    values = (
        ca.vertcat(named[f"{name}_c0"], ca.sqrt(models.variance(named, name)))
        for name in models.variables
    )
    arguments = [forecast, problem.data.present, u]
    return dense_function("statistics", arguments, [ca.vertcat(*values)])


def _checks(problem: Problem, models: ChaosModels) -> Function:
    """Return (time, inputs, states, disturbances) -> whether each assertion holds all along."""
    horizon, task = problem.tuning.horizon, problem.task
    time, disturbances = MX.sym("time"), MX.sym("disturbances", len(task.disturbances))
    inputs, states = (
        MX.sym("u", problem.nu, horizon),
        MX.sym("x", len(models.checks.states), horizon),
    )
    times = time + DM(task.period * np.arange(1, horizon + 1)).T
    given = ca.vertcat(inputs, ca.repmat(disturbances, 1, horizon))
    held = models.checks.observe.map(horizon)(times, states, given)
    arguments = [time, inputs, states, disturbances]
    return dense_function("checks", arguments, [ca.sum2(ca.logic_not(held)) == 0])
