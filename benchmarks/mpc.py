"""`mpc` beside a parametrised cvxpy problem solved by OSQP."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks.closed_loops import timed
from benchmarks.figures import Figure, require_agreement, show
from benchmarks.predictive_cases import Case, quadruple_tank
from controllers.mpc import MPC
from orchestrator import Controller, Sample, Task


class Cvxpy(Controller):
    """The problem in the deviations of the levels, compiled once and warm-started."""

    def __init__(self, task: Task, case: Case) -> None:
        import cvxpy as cp

        self._model = model = task.linear.discretise(task.period)
        a, b = model.c @ model.a @ np.linalg.inv(model.c), model.c @ model.b
        levels, self._flows = cp.Variable((4, case.horizon + 1)), cp.Variable((2, case.horizon + 1))
        self._given = level, flow, setpoint = cp.Parameter(4), cp.Parameter(2), cp.Parameter((2, 1))
        moves = cp.diff(self._flows, axis=1)
        constraints = [
            levels[:, 0] == level,
            self._flows[:, 0] == flow,
            levels[:, 1:] == a @ levels[:, :-1] + b @ self._flows[:, 1:],
            self._flows[:, 1:] >= (task.u_min - model.u0)[:, None],
            self._flows[:, 1:] <= (task.u_max - model.u0)[:, None],
            moves >= -task.max_move[:, None],
            moves <= task.max_move[:, None],
        ]
        errors = levels[:2, 1:] - setpoint @ np.ones((1, case.horizon))
        cost = cp.sum_squares(errors) + case.move_weights["p.F1"] * cp.sum_squares(moves)
        self._problem = cp.Problem(cp.Minimize(cost), constraints)
        self.step(Sample(0.0, model.y0, model.y0, model.u0))

    def step(self, sample: Sample) -> np.ndarray:
        model, (level, flow, setpoint) = self._model, self._given
        level.value, flow.value = sample.y - model.y0, sample.u - model.u0
        setpoint.value = (sample.setpoint - model.y0)[:2, None]
        self._problem.solve(solver="OSQP", warm_start=True)
        return model.u0 + np.asarray(self._flows.value)[:, 1]


def measure() -> Iterator[Figure]:
    """Time both on the quadruple tank, with limits on the pumps and on their moves."""
    case = quadruple_tank(max_move=20)
    ours, theirs = (
        timed(case.study, case.ours(MPC)),
        timed(case.study, partial(Cvxpy, case=case), 3),
    )
    flows = [each.result.frame[list(case.move_weights)].to_numpy() for each in (ours, theirs)]
    require_agreement(
        "The moves, as shares of their range,", np.abs(np.subtract(*flows)).max() / 350, 1e-3
    )
    yield case.figure("`mpc` with limits", "cvxpy with OSQP", ours, theirs, 200)


if __name__ == "__main__":
    show(measure())
