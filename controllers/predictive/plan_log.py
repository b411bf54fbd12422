"""Some of a run's plans, kept so that its report can show what was planned at an instant."""

import json
from math import ceil

import casadi as ca
import numpy as np
from casadi import SX

from ..runner import EvaluationError, Runner
from ..sampled.sizes import Array
from ..symbolic import dense_function
from .problem import Problem

_MOST_PLANS = 40
_MOST_NUMBERS = 50_000


class PlanLog:
    """Keeps plans at even intervals.

    Attributes:
        due: The time from which the next is wanted.
        kept: Each plan's `StageData.present`, and its points in the solver's units.
    """

    def __init__(self, problem: Problem) -> None:
        task = problem.task
        numbers = problem.tuning.horizon * (len(task.measure) + problem.nu)
        count = max(1, min(_MOST_PLANS, _MOST_NUMBERS // numbers))
        self._problem = problem
        self._interval = (ceil(problem.schedule.samples / count) - 0.5) * task.period
        self.due = -np.inf
        self.kept: list[tuple[Array, Array]] = []

    def keep(self, present: Array, plan: Array) -> None:
        """Keep a copy of a sample's plan."""
        self.kept.append((present.copy(), plan.copy()))
        self.due = float(present[0]) + self._interval

    def as_json(self) -> str:
        """Return the planned moves and outputs, by name and in the plant's units."""
        problem, task = self._problem, self._problem.task
        horizon, nu, plans = problem.tuning.horizon, problem.nu, []
        outputs = Runner(_outputs(problem).map(horizon + 1))
        for present, plan in self.kept:
            points, times = plan * problem.units, present[0] + task.period * np.arange(horizon + 1)
            # An output is read before the move of its instant.
            held = np.vstack([points[:1, :nu], points[:-1, :nu]])
            try:
                (y,) = outputs(
                    np.tile(present, horizon + 1), times, points[:, nu:].ravel(), held.ravel()
                )
            except EvaluationError:
                continue
            values = dict(zip(task.measure, y.reshape(horizon + 1, -1).T, strict=True))
            values |= dict(zip(task.actuate, points[:-1, :nu].T, strict=True))
            shown = {
                name: [float(f"{it:.6g}") for it in each.tolist()]
                for name, each in values.items()
                if name not in task.disturbances and np.isfinite(each).all()
            }
            plans.append({"time": times[0], "times": times.tolist(), "values": shown})
        return json.dumps({"format": 1, "plans": plans}, separators=(",", ":"))


def _outputs(problem: Problem) -> ca.Function:
    """Return (present, time, state, inputs) -> the corrected measurements, or their means."""
    data, count = problem.data, len(problem.task.measure)
    present = data.present_layout.split(data.present)
    time, x, u = SX.sym("time"), SX.sym("x", problem.nx), SX.sym("u", problem.nu)
    y = problem.plant.observe(time, x, ca.vertcat(u, present["disturbances"]))
    return dense_function("outputs", [data.present, time, x, u], [y[:count, 0] + present["offset"]])
