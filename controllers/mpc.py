"""Linear model predictive control."""

from dataclasses import dataclass
from typing import Literal

import casadi as ca
import numpy as np

from orchestrator import InputError, Task
from orchestrator.analysis import load_linear

from .predictive.controller import Design, PredictiveController
from .predictive.horizon import is_unstable
from .predictive.problem import Problem
from .predictive.schedule import Schedule
from .sampled import linear_plant, require_effect, require_stabilisable
from .sampled.linear import learning_linear_plant
from .sampled.relaxed import relaxed

_LIBRARY_ITERATIONS = 100


@dataclass(eq=False, kw_only=True)
class MPC(PredictiveController):
    """Predicts with a linear model, so that each sample is one quadratic program.

    Beside the options of `PredictiveController`:

    Args:
        solver: "osqp" is a slow reference. "daqp" is another name for the built-in solver.
        model: A file or folder that `zoh identify` wrote, relative to the study. By default the
            plant is linearised.
    """

    solver: Literal["builtin", "daqp", "osqp"] = "builtin"
    model: str | None = None

    def _shared_design(self) -> Design:
        """A model's file may change between runs, so a design on one is not kept."""
        return super()._shared_design() if self.model is None else self.design()

    def design(self) -> Design:
        task = self.task
        _require_convex_quadratic(task, "cost", task.cost, task.cost_text)
        _require_convex_quadratic(task, "final_cost", task.final_cost, task.final_cost_text)
        saved = None if self.model is None else load_linear(task.folder / self.model)
        if saved and self.estimate:
            raise InputError(
                "an identified model has no parameters to learn.",
                place="estimate",
                fix="Remove it, or `model`.",
            )
        learnt = self.learnt
        plant = (
            learning_linear_plant(task, learnt)
            if learnt.names
            else linear_plant(task, saved, follows_setpoints=True)
        )
        require_stabilisable(plant, len(task.actuate), may_rest=True)
        require_effect(plant, task.actuate, task.controlled)
        estimator = self.estimator_of(plant)
        problem = Problem(task, plant, plant, self.tuning(plant), Schedule(task, self.preview))
        unstable = is_unstable(task, plant, problem.tuning)
        return Design(problem, estimator, self.solver, _LIBRARY_ITERATIONS, False, unstable)


def _require_convex_quadratic(task: Task, key: str, cost: ca.Function | None, text: str) -> None:
    if cost is None:
        return
    time, y, u, signals = cost.sx_in()
    value = relaxed(task, cost(time, y, u, signals), u)
    free = [i for i, name in enumerate(task.measure) if name not in task.disturbances]
    variables = ca.vertcat(y[free, 0], u)
    hessian, _ = ca.hessian(value, variables)
    # A kink or a step has no second derivative either, so the value must equal its Taylor series.
    at_zero = ca.substitute(
        ca.vertcat(value, ca.gradient(value, variables)), variables, ca.SX.zeros(variables.shape)
    )
    series = at_zero[0] + ca.dot(at_zero[1:, 0], variables) + ca.bilin(hessian, variables) / 2
    check = ca.Function("check", [time, y, u, signals], [value, series, hessian])
    times, random = np.linspace(task.start_time, task.stop_time, 101), np.random.default_rng(0)
    for instant, known in zip(times, task.signal_values(times), strict=True):
        spread = 10 ** random.uniform(-2, 7)
        outputs, inputs = (
            spread * random.normal(size=y.numel()),
            spread * random.normal(size=u.numel()),
        )
        outputs[np.isin(task.measure, task.disturbances)] = np.abs(outputs).max()
        whole = np.isin(task.actuate, task.whole)
        inputs = np.where(whole, np.clip(inputs, task.u_min, task.u_max), inputs)
        exact, taylor, curvature = (each.full() for each in check(instant, outputs, inputs, known))
        is_quadratic = np.isclose(exact, taylor, rtol=1e-6, atol=1e-9).all()
        if not is_quadratic or np.linalg.eigvalsh(curvature)[0] < -1e-9 * np.abs(curvature).max():
            raise InputError(
                f'the {key} "{text}" is not {"convex" if is_quadratic else "linear or quadratic"} '
                "in the plant's variables, which mpc needs.",
                place=f"loops.{task.name}.{key}",
                fix="Use nmpc, which takes any cost.",
            )
