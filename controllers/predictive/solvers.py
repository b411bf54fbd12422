"""Libraries' solvers for one kind of quadratic program, as CasADi expressions."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from casadi import DM, MX

from ..sampled.sizes import Array
from ..symbolic import all_finite, largest

DAQP_SETTINGS = {"primal_tol": 1e-10, "cycle_tol": 1000}

_ACCEPTED = 1e-6
_REGULARISED = 1e-10
_ROUNDS = 3
"""Each round centres the regularisation on the last answer, and so takes its error away."""
_QRQP = {
    "print_header": False,
    "print_iter": False,
    "print_info": False,
    "constr_viol_tol": 1e-10,
    "dual_inf_tol": 1e-10,
}


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise z'z / 2 + gradient'z over z >= least, and over any more unknowns w.

    The constraints are `equalities @ (z, w) = 0` and `lower <= values + matrix @ (z, w) <= upper`.
    """

    gradient: Array
    least: Array
    equalities: MX
    matrix: MX
    values: MX
    lower: Array
    upper: Array

    @property
    def more(self) -> int:
        """The number of elements of w."""
        return self.matrix.size2() - len(self.gradient)


Solver = Callable[[Program], MX]
"""Returns z, or NaN if it found none."""


def daqp(program: Program) -> MX:
    """Solve a dense program with no w by a dual active-set method."""
    return _primal(program, "daqp", DAQP_SETTINGS)


def piqp(program: Program) -> MX:
    """Solve a sparse program by an interior-point method."""
    return _primal(program, "piqp", {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 100})


def _primal(program: Program, plugin: str, settings: dict[str, Any]) -> MX:
    count, zeros = len(program.gradient), DM.zeros(program.equalities.size1())
    hessian = ca.diagcat(DM.eye(count), DM(program.more, program.more))
    gradient = DM(np.append(program.gradient, np.zeros(program.more)))
    least = np.append(program.least, np.full(program.more, -np.inf))
    matrix = ca.vertcat(program.equalities, program.matrix)
    lower = ca.vertcat(zeros, DM(program.lower) - program.values)
    upper = ca.vertcat(zeros, DM(program.upper) - program.values)
    pattern = {"h": hessian.sparsity(), "a": matrix.sparsity()}
    solver = ca.conic(plugin, plugin, pattern, {plugin: settings, "error_on_fail": False})
    answer = solver(h=hessian, g=gradient, a=matrix, lba=lower, uba=upper, lbx=least)

    # No status comes out of a function, so the conditions of optimality are checked instead.
    x, pull = answer["x"], matrix.T @ answer["lam_a"] + answer["lam_x"]
    values = matrix @ x
    errors = ca.vertcat(
        ca.fmax(lower - values, values - upper) / (1 + largest(ca.fabs(values))),
        ca.fabs(hessian @ x + gradient + pull) / (1 + largest(ca.fabs(pull))),
    )
    good = ca.logic_and(all_finite(pull), largest(errors) < _ACCEPTED)
    return x[:count] * ca.if_else(good, 1, np.nan)


def qrqp(program: Program) -> MX:
    """Solve a sparse program by the active-set method that generates plain C.

    It cycles on dependent limits and from infeasible starts, so it is given the dual program,
    which has neither: minimise z'z / 2 + room'm over the multipliers m >= 0 and n, where
    (z + gradient, 0) + sides'm + equalities'n = 0.
    """
    count, free = len(program.gradient), program.equalities.size1()
    own = ca.horzcat(DM.eye(count), DM(count, program.more))
    sides = ca.vertcat(program.matrix, -program.matrix, -own)
    room = ca.vertcat(
        DM(program.upper) - program.values, program.values - program.lower, -program.least
    )
    limited = np.flatnonzero(np.isfinite([*program.upper, *program.lower, *program.least])).tolist()
    lengths = ca.sqrt(ca.densify(ca.sum2(sides[limited, :] ** 2)))
    sides, room = ca.diag(1 / lengths) @ sides[limited, :], room[limited, 0] / lengths
    scale = largest(ca.vertcat(-room, 1e-9))

    hessian = ca.diagcat(DM.eye(count), _REGULARISED * DM.eye(len(limited)), DM(free, free))
    matrix = ca.horzcat(own.T, sides.T, program.equalities.T)
    start = -DM(program.gradient) / scale
    balance = ca.vertcat(start, DM.zeros(program.more))
    is_multiplier = np.repeat([False, True, False], [count, len(limited), free])
    pattern = {"h": hessian.sparsity(), "a": matrix.sparsity()}
    options = _QRQP | {"max_iter": 1000 + 5 * len(limited), "error_on_fail": False}
    solver = ca.conic("qrqp", "qrqp", pattern, options)
    least = np.where(is_multiplier, 0.0, -np.inf)
    fixed = {"h": hessian, "a": matrix, "lba": balance, "uba": balance, "lbx": least}
    cost = ca.vertcat(DM.zeros(count), room / scale, DM.zeros(free))
    x = ca.vertcat(start, DM.zeros(len(limited) + free))
    warm = {"lam_x0": DM(-1.0 * is_multiplier)}
    for _ in range(_ROUNDS):
        answer = solver(g=cost - DM(_REGULARISED * is_multiplier) * x, x0=x, **fixed, **warm)
        x, warm = answer["x"], {"lam_x0": answer["lam_x"], "lam_a0": answer["lam_a"]}

    # The dual's own multipliers are the solution (z, w).
    excess = largest(-sides @ answer["lam_a"] - room / scale)
    return scale * x[:count] * ca.if_else(excess < 100 * _ACCEPTED, 1, np.nan)
