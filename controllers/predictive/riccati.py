"""A change of variables that keeps the quadratic program well conditioned.

Each move is written as the unconstrained optimal feedback plus a correction v, scaled so that the
cost grows by exactly v'v. The plant under that feedback is stable however long the horizon, and
where no limit is met the answer is v = 0, with no program to solve.
"""

import casadi as ca
from casadi import DM, MX, Function

from ..symbolic import inverse_root
from .problem import Problem

_MAX_EXPANDED = 14
"""States and inputs up to which scalar code beats loops over matrices."""


def backward_step(problem: Problem) -> Function:
    """Return (cost after, dynamics, residuals, rows, damping, is_free) -> (cost before, closed).

    With s = (the change of a plan's column, 1), the cost still to come is s' cost s. `closed`
    takes (s, v) to the next s and to the rows. `damping` weighs the change of each input.
    """
    nu, ns = problem.nu, problem.nx + problem.nu + 1
    dynamics, residuals, rows = (MX.sym("m", problem.linearised.sparsity_out(i)) for i in range(3))
    after, damping, is_free = MX.sym("after", ns, ns), MX.sym("damping", nu), MX.sym("is_free")
    to_go = after + ca.diag(ca.vertcat(MX(problem.nx, 1), damping, MX(1, 1)))

    on_move = dynamics[:, ns:].T @ to_go @ dynamics + residuals[:, ns:].T @ residuals
    root = is_free * inverse_root(nu)(on_move[:, ns:])
    feedback = -root @ (root.T @ on_move[:, :ns])

    def closed(matrix: MX) -> MX:
        return matrix[:, :ns] + matrix[:, ns:] @ feedback

    # As a sum of squares the cost stays positive, where the shorter difference would cancel.
    follow, paid = closed(dynamics), closed(residuals)
    before = _symmetric(follow.T @ (to_go @ follow) + paid.T @ paid)
    corrected = ca.vertcat(dynamics, rows)[:, ns:] @ root
    results = [ca.densify(before), ca.horzcat(ca.vertcat(follow, closed(rows)), corrected)]
    step = Function("backward", [after, dynamics, residuals, rows, damping, is_free], results)
    return step.expand() if ns <= _MAX_EXPANDED else step


def backward(problem: Problem, step: Function, matrices: list[MX], damping: MX) -> tuple[MX, MX]:
    """Return the cost with v = 0, and every sample's `closed`, side by side."""
    horizon, ns = problem.tuning.horizon, step.size1_in(0)
    is_free = DM([[float(k < problem.tuning.moves) for k in reversed(range(horizon))]])
    flipped = (_reversed(each, horizon) for each in matrices)
    costs, closed = step.mapaccum(horizon)(DM.zeros(ns, ns), *flipped, damping, is_free)
    return costs[-1, -1], _reversed(closed, horizon)


def forward_step(problem: Problem, closed: ca.Sparsity, cases: int) -> Function:
    """Return (s, closed, v) -> (the next s, the rows), with a row for each of several cases."""
    ns = problem.nx + problem.nu + 1
    s, matrix, v = MX.sym("s", cases, ns), MX.sym("closed", closed), MX.sym("v", cases, problem.nu)
    both = ca.densify(ca.horzcat(s, v) @ matrix.T)
    return Function("forward", [s, matrix, v], ca.horzsplit(both, [0, ns, both.size2()]))


def _symmetric(matrix: MX) -> MX:
    return ca.triu2symm(ca.triu(matrix))


def _reversed(blocks: MX, count: int) -> MX:
    width = blocks.size2() // count
    return blocks[:, [k * width + j for k in reversed(range(count)) for j in range(width)]]
