"""The quadratic programs for the corrections v, dense over a few samples or sparse over all.

Both minimise v'v plus the cost of the excesses over soft limits, for which they have slacks.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from ..sampled.sizes import Array
from ..symbolic import Kernel, all_finite, largest
from .problem import Problem
from .riccati import forward_step

FEASIBLE = 1e-9
_ACCEPTED = 1e-6
_QUIET = {"print_header": False, "print_iter": False, "print_info": False}
_OPTIONS: dict[str, dict[str, Any]] = {
    "daqp": {"daqp": {"primal_tol": 1e-10, "iter_limit": 5000}},
    "piqp": {"piqp": {"eps_abs": 1e-10, "eps_rel": 1e-10, "max_iter": 100}},
    "qrqp": _QUIET | {"constr_viol_tol": 1e-10, "dual_inf_tol": 1e-10},
}


@dataclass(frozen=True, eq=False)
class Shape:
    """The program over the first `samples` samples: its unknowns are v, then the slacks."""

    problem: Problem
    samples: int

    @cached_property
    def corrections(self) -> int:
        """The number of elements of v."""
        return self.problem.nu * min(self.samples, self.problem.tuning.moves)

    @cached_property
    def slacks(self) -> int:
        """The number of slacks."""
        return self.samples * len(self.problem.stage.slope)

    @cached_property
    def kept(self) -> list[int]:
        """The rows that are constraints, hard ones first. Held inputs need none of their own."""
        stage = self.problem.stage
        rows = np.arange(self.samples * len(stage.lower)).reshape(self.samples, -1)
        hard, soft = rows[: self.problem.tuning.moves, : stage.hard], rows[:, stage.hard :]
        return [*hard.ravel().tolist(), *soft.ravel().tolist()]

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The lower and upper bounds of the kept rows."""
        stage, kept = self.problem.stage, self.kept
        return np.tile(stage.lower, self.samples)[kept], np.tile(stage.upper, self.samples)[kept]

    @cached_property
    def relief(self) -> DM:
        """How the slacks enter the kept rows."""
        return ca.vertcat(DM(len(self.kept) - self.slacks, self.slacks), -DM.eye(self.slacks))

    @cached_property
    def gradient(self) -> Array:
        """The gradient of half the cost at zero; the Hessian is the identity."""
        slope = np.tile(self.problem.stage.slope, self.samples)
        return np.append(np.zeros(self.corrections), slope / 2)

    @cached_property
    def least(self) -> Array:
        """The lower bounds of the unknowns. A slack that has no linear cost needs none."""
        return np.where(self.gradient > 0, 0.0, -np.inf)


def dense_program(shape: Shape, plugin: str, kernel: Kernel, closed: MX, rows: MX) -> MX:
    """Return v, (inputs, horizon), that keeps the limits of the first samples; NaN on failure.

    `rows` are the rows' values at v = 0.
    """
    problem, samples, width = shape.problem, shape.samples, shape.corrections
    columns = closed.size2() // problem.tuning.horizon
    step = kernel(forward_step(problem, closed[:, :columns].sparsity(), width))
    choose = np.hstack(np.vsplit(np.eye(samples * problem.nu, width), samples))
    start = DM.zeros(step.size_in(0))
    _, blocks = step.mapaccum(samples)(start, closed[:, : samples * columns], DM(choose))
    sample, row = np.divmod(shape.kept, rows.size1())
    places = (sample * width + np.arange(width)[:, None]) * rows.size1() + row
    slopes = ca.reshape(blocks.nz[places.ravel().tolist()], len(row), width)
    return _padded(problem, condensed_program(shape, plugin, slopes, ca.vec(rows)[shape.kept]))


def condensed_program(shape: Shape, plugin: str, slopes: MX, values: MX) -> MX:
    """Return the corrections, where the kept rows are `values + slopes @ v`."""
    lower, upper = (bound - values for bound in shape.bounds)
    hessian, matrix = DM.eye(len(shape.least)), ca.horzcat(slopes, shape.relief)
    unknowns = _solve(plugin, hessian, shape.gradient, shape.least, matrix, lower, upper)
    return unknowns[: shape.corrections]


def sparse_program(shape: Shape, plugin: str, closed: MX, rows: MX) -> MX:
    """Return v as `dense_program` does, with the states that v moves as unknowns too."""
    problem, samples = shape.problem, shape.samples
    n, columns = problem.nx + problem.nu, closed.size2() // samples
    stages = ca.horzsplit(closed, columns)
    on_states = ca.diagcat(*(each[:, :n] for each in stages))[:, n:]
    on_corrections = ca.diagcat(*(each[:, n + 1 :] for each in stages))[:, : shape.corrections]
    lines = np.arange(on_states.size1()).reshape(samples, -1)
    follow, limit = lines[:-1, :n].ravel().tolist(), lines[:, n + 1 :].ravel()[shape.kept].tolist()
    states = len(follow)
    matrix = ca.blockcat(
        [
            [
                on_corrections[follow, :],
                MX(states, shape.slacks),
                on_states[follow, :] - DM.eye(states),
            ],
            [on_corrections[limit, :], shape.relief, on_states[limit, :]],
        ]
    )
    values = ca.vec(rows)[shape.kept]
    lower, upper = (ca.vertcat(DM.zeros(states), bound - values) for bound in shape.bounds)
    hessian = ca.diagcat(DM.eye(len(shape.least)), DM(states, states))
    gradient = np.append(shape.gradient, np.zeros(states))
    least = np.append(shape.least, np.full(states, -np.inf))
    unknowns = _solve(plugin, hessian, gradient, least, matrix, lower, upper)
    return _padded(problem, unknowns[: shape.corrections])


def _solve(
    plugin: str, hessian: DM, gradient: Array, least: Array, matrix: MX, lower: MX, upper: MX
) -> MX:
    """Return a library's solution, or NaN if it does not meet the conditions of optimality."""
    pattern = {"h": hessian.sparsity(), "a": matrix.sparsity()}
    solver: Function = ca.conic("qp", plugin, pattern, _OPTIONS[plugin] | {"error_on_fail": False})
    answer = solver(h=hessian, g=gradient, a=matrix, lba=lower, uba=upper, lbx=least)
    x, pull = answer["x"], matrix.T @ answer["lam_a"] + answer["lam_x"]
    values = matrix @ x
    errors = ca.vertcat(
        ca.vertcat(lower - values, values - upper) / (1 + largest(ca.fabs(values))),
        ca.fabs(hessian @ x + gradient + pull) / (1 + largest(ca.fabs(pull))),
    )
    return x * ca.if_else(ca.logic_and(all_finite(pull), largest(errors) < _ACCEPTED), 1, np.nan)


def _padded(problem: Problem, v: MX) -> MX:
    size = problem.nu * problem.tuning.horizon
    return ca.reshape(ca.vertcat(v, DM.zeros(size - v.numel())), problem.nu, -1)
