"""The linear problem, condensed once. A sample changes only the bounds of its program."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from ..sampled.sizes import Array
from .problem import Problem
from .programs import Shape
from .riccati import backward, backward_step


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
    inputs: Affine
    rows: Affine
    setpoints: int
    """How many of the horizon's setpoints are among the known."""


def condense(problem: Problem, *, varying_setpoints: bool) -> Condensed:
    """Return the condensed problem. Unless they vary, the first setpoints hold throughout."""
    nx, nu, horizon = problem.nx, problem.nu, problem.tuning.horizon
    shape, n, targets = Shape(problem, horizon), nx + nu, len(problem.task.controlled)
    counts = [1, nx, problem.layout.span("setpoints").start]
    counts += [targets * (horizon if varying_setpoints else 1), nu]
    known = sum(counts)

    # Each column is one case: a unit of one known quantity, or of one correction.
    cases = np.eye(known + nu * horizon, known + shape.corrections)
    one, state, corrections, setpoints, u, v = np.split(cases, np.cumsum(counts))
    stage, on_given, laws = _constant_matrices(problem)
    column = np.vstack([state, u]) / problem.units[:, None]
    inputs, residuals, rows = [], [], []
    for k, law in enumerate(laws):
        move = law @ np.vstack([column, v[k * nu :][:nu]]) - column[nx:]
        given = np.vstack([corrections, setpoints[k * targets * varying_setpoints :][:targets]])
        values = stage @ np.vstack([column, one, move]) + on_given @ given
        column, _, paid, limited = np.split(
            values, [n, n + 1, len(values) - len(problem.stage.lower)]
        )
        inputs.append(column[nx:].copy())
        residuals.append(paid.copy())
        rows.append(limited.copy())

    # v is measured from the unconstrained optimum, which is a linear law in what is known.
    from_known, from_v = np.hsplit(np.vstack(residuals), [known])
    best = -np.linalg.solve(from_v.T @ from_v, from_v.T @ from_known)

    def affine(lines: Array) -> Affine:
        return Affine(lines[:, :known] + lines[:, known:] @ best, lines[:, known:].copy())

    return Condensed(
        shape, affine(np.vstack(inputs)), affine(np.vstack(rows)[shape.kept]), len(setpoints)
    )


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
