"""The linear problem, condensed once. A sample changes only the bounds of its program."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from ..sampled.sizes import Array
from .problem import Problem
from .programs import Shape
from .riccati import backward, backward_step

_ROUNDS = 3


@dataclass(frozen=True, eq=False)
class Affine:
    """`on_known @ known + on_v @ v`.

    What is known is 1, the estimator's four results, the setpoints and the last inputs.
    """

    on_known: Array
    on_v: Array


@dataclass(frozen=True, eq=False)
class Condensed:
    """A plan's inputs and the program's rows, with the states eliminated."""

    shape: Shape
    samples: int
    """The first samples, whose corrections are in v."""
    inputs: Affine
    rows: Affine
    setpoints: int
    """How many of the horizon's setpoints are among the known."""


def condense(problem: Problem, samples: int, *, varying_setpoints: bool) -> Condensed:
    """Return the problem in the corrections of the first samples.

    Unless they vary, the first sample's setpoints hold throughout.
    """
    nu, horizon, targets = problem.nu, problem.tuning.horizon, len(problem.task.controlled)
    counts = [1, problem.nx, problem.layout.span("setpoints").start]
    counts += [targets * (horizon if varying_setpoints else 1), nu]
    loop, known = _Loop(problem), sum(counts)

    # Each column is one case: a unit of one known quantity.
    one, state, estimate, setpoints, u = np.split(np.eye(known), np.cumsum(counts[:-1]))
    first = np.vstack([state, u]) / problem.units[:, None]
    ahead = setpoints.reshape(horizon if varying_setpoints else 1, targets, known)
    shared, per_setpoint = np.hsplit(loop.on_given, [1 + len(estimate)])
    forcing = shared @ np.vstack([one, estimate]) + per_setpoint @ ahead

    # The cost's curvature in v is the identity: one gradient step reaches the unconstrained
    # optimum, and the next ones take out rounding errors.
    best = np.zeros((horizon, nu, known))
    for _ in range(_ROUNDS):
        best -= loop.gradient(loop.simulate(first, best, forcing))
    free = loop.simulate(first, best, forcing)

    shape, width = Shape(problem, horizon), Shape(problem, samples).corrections
    units = np.eye(horizon * nu, width).reshape(horizon, nu, width)
    corrected = loop.simulate(np.zeros((len(first), width)), units, 0.0)
    inputs, rows = (
        [each[:, lines].reshape(-1, each.shape[2]) for each in (free, corrected)]
        for lines in (slice(problem.nx, len(first)), loop.rows)
    )
    kept = Affine(*(each[shape.kept] for each in rows))
    return Condensed(shape, samples, Affine(*inputs), kept, len(setpoints))


class _Loop:
    """The stages under their feedback. Values are the plan's column, residuals, then rows."""

    def __init__(self, problem: Problem) -> None:
        stage, on_given, laws = _constant_matrices(problem)
        n, nu = len(problem.units), problem.nu
        stage, on_given = np.delete(stage, n, axis=0), np.delete(on_given, n, axis=0)
        moves = np.array(laws) - np.eye(nu, n + nu, problem.nx)
        self._stages = (
            np.hstack([stage[:, :n], np.zeros((len(stage), nu))]) + stage[:, -nu:] @ moves
        )
        self._n = n
        self.on_given = np.column_stack([stage[:, n], on_given])
        """The slope of the values in 1 and in what is given."""
        self.rows = slice(len(stage) - len(problem.stage.lower), None)

    def simulate(self, column: Array, v: Array, forcing: Array | float) -> Array:
        """Return the values, (samples, values, cases), from a first column and v alike."""
        values = np.zeros((*self._stages.shape[:2], v.shape[2])) + forcing
        for k, stage in enumerate(self._stages):
            values[k] += stage @ np.concatenate([column, v[k]])
            column = values[k, : self._n]
        return values

    def gradient(self, values: Array) -> Array:
        """Return the gradient in v of half the squared residuals."""
        n, end = self._n, self.rows.start
        slopes = np.zeros((len(values) + 1, self._stages.shape[2], values.shape[2]))
        for k in reversed(range(len(values))):
            slopes[k] = self._stages[k, :end].T @ np.concatenate(
                [slopes[k + 1, :n], values[k, n:end]]
            )
        return slopes[:-1, n:]


def _constant_matrices(problem: Problem) -> tuple[Array, Array, list[Array]]:
    """Return `Problem.linearised` at zero, its slope in what is given, and each sample's law.

    A law takes the plan's column before and v to the inputs.
    """
    nx, n, horizon = problem.nx, problem.nx + problem.nu, problem.tuning.horizon
    given, zero = MX.sym("given", problem.layout.size), MX(DM.zeros(n))
    matrices = problem.linearised(zero, zero, given, *problem.advance(zero, zero, given))
    stage = ca.vertcat(*matrices)
    repeated = [ca.repmat(each, 1, horizon) for each in matrices]
    _, closed = backward(problem, backward_step(problem), repeated, MX(problem.nu, 1))
    results = [stage, ca.jacobian(stage[:, n], given), closed[nx:n, :]]
    stage, on_given, laws = (each.full() for each in Function("constant", [given], results)(0))
    without_one = [np.delete(law, n, axis=1) for law in np.hsplit(laws, horizon)]
    return stage, on_given[:, : problem.layout.span("setpoints").stop], without_one
