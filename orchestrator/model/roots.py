"""The solution of an algebraic loop as an expression, which can be differentiated and compiled."""

import casadi
import numpy as np
from casadi import SX, Function, fabs, if_else, jacobian, rootfinder, substitute, symvar

from orchestrator.model.expressions import column, entries, symbols_in

_STEP_SHARES = (1, 1 / 4, 1 / 32, 1e-3, 1e-5, 1e-8)
_MAX_STEPS = 1000


def root(unknowns: SX, residuals: SX, guesses: SX, nominals: SX | None = None) -> SX:
    """Return the unknowns that zero the residuals; NaN where no such point is found."""
    if not unknowns.numel():
        return unknowns
    nominals = SX.ones(unknowns.numel()) if nominals is None else nominals
    _, rows, columns, row_edges, column_edges, *_ = casadi.jacobian_sparsity(
        residuals, unknowns
    ).btf()
    solved = SX(unknowns)
    for k in range(len(row_edges) - 1):
        i, j = rows[row_edges[k] : row_edges[k + 1]], columns[column_edges[k] : column_edges[k + 1]]
        block = substitute(residuals[i], unknowns, solved)
        solved[j] = _block_root(unknowns[j], block, guesses[j], nominals[j])
    return solved


def _block_root(z: SX, residual: SX, guess: SX, nominal: SX) -> SX:
    own = symbols_in(z)
    given = column(each for each in symvar(residual) if each.element_hash() not in own)
    slopes = jacobian(residual, z)
    # Rows are scaled, so that an equation in pascals does not outweigh one in kilograms.
    weights = column(1 / casadi.fmax(casadi.norm_inf(row), 1e-300) for row in entries(slopes))
    step = -casadi.solve(casadi.diag(weights) @ slopes, weights * residual)

    def settled(tolerance: float) -> SX:
        small = casadi.logic_all(fabs(step) <= tolerance * (fabs(z) + 1e-3 * nominal))
        return casadi.logic_or(casadi.logic_all(residual == 0), small)

    # Where the slope is zero or no share of the step helps, a nudge leads on.
    move = 1e-3 * (fabs(z) + nominal) * column(np.linspace(1, 0.5, z.numel()))
    for share in reversed(_STEP_SHARES):
        trial = weights * substitute(residual, z, z + share * step)
        better = casadi.sumsqr(trial) < casadi.sumsqr(weights * residual)
        move = if_else(better, share * step, move)
    search = _repeated(z, given, if_else(settled(1e-10), 0, move), weights)
    near, near_weights = search(guess, given)
    # A plain Newton solver, started at the answer, gives the derivatives of the implicit function.
    options = {"max_iter": 1, "abstol": 1e300, "error_on_fail": False}
    scales = SX.sym("scales", z.numel())
    problem = {"x": z, "p": column([given, scales]), "g": scales * residual}
    answer = rootfinder("root", "fast_newton", problem, options)(
        near, column([given, near_weights])
    )
    return answer * if_else(substitute(settled(1e-6), z, near), 1, np.nan)


def _repeated(z: SX, given: SX, move: SX, also: SX) -> Function:
    """Return a function that adds `move` to z until that is zero, then gives z and `also`.

    It has no derivatives. CasADi's only Newton solver that compiles to C has no line search, but
    with the identity for its Jacobian it is a bare loop, which can take steps of our choosing.
    """
    identity = Function("jac_g_x", [z, given], [SX.eye(z.numel()), -move])
    options = {"jacobian_function": identity, "max_iter": _MAX_STEPS, "error_on_fail": False}
    options |= {"abstol": 1e-300, "abstolStep": 1e-300}
    loop = rootfinder("search", "fast_newton", {"x": z, "p": given, "g": -move}, options)
    constant = {"is_diff_in": [False, False], "never_inline": True}
    last = loop(z, given)
    return Function("near", [z, given], [last, substitute(also, z, last)], constant)
