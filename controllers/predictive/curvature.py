"""The second derivatives of a stage's Lagrangian that the Gauss-Newton Hessian leaves out.

Those of the cost, the limits and the residuals are exact. Those of the state reached are the
integral of S' (d^2 (adjoint' f) / ds^2) S over the period, where S is the sensitivity of the state.
The trapezoidal rule takes it from the period's two ends, where S and the adjoint are known.
"""

import casadi as ca
from casadi import SX

from .problem import Problem, Terms


def curvature(problem: Problem, terms: Terms, *, of_plant: bool) -> tuple[SX, SX]:
    """Return the symbols that it needs beside the point, and the Hessian in (point, state reached).

    The symbols are the state reached, the limits' multipliers, and the costates at the stage's
    start and end. `of_plant` says whether the plant's own curvature is included.
    """
    stage, nu, nx = problem.stage, problem.nu, problem.nx
    multipliers = SX.sym("multipliers", terms.limits.numel())
    costates, adjoints = SX.sym("costates", 2 * nx), SX.sym("adjoints", 2 * nx)
    frozen = SX.sym("residuals", terms.residuals.numel())
    lagrangian = (
        terms.cost + ca.dot(multipliers, terms.limits) + 2 * ca.dot(frozen, terms.residuals)
    )

    # The costates hold the terms' own gradients too, and the adjoint between them does not.
    x, reached = stage.point[nu:, 0], stage.reached
    own = ca.vertcat(-ca.gradient(lagrangian, x), ca.gradient(lagrangian, reached))
    if of_plant and (rates := problem.plant.rates) is not None:
        given, period = problem.data.parts, problem.task.period
        units = problem.constants(problem.units)
        inputs = ca.vertcat(stage.point[:nu, 0] * units[:nu, 0], given["disturbances"])
        for end, state in enumerate((x, reached)):
            change = period * rates(given["time"] + end * period, state * units[nu:, 0], inputs)
            count = change.numel()
            adjoint = adjoints[end * nx : end * nx + count, 0] / units[nu : nu + count, 0]
            lagrangian += ca.dot(adjoint, change) / 2
    hessian, _ = ca.hessian(lagrangian, ca.vertcat(stage.point, reached))
    hessian = ca.substitute(hessian, adjoints, costates + own)
    hessian = ca.sparsify(ca.substitute(hessian, frozen, terms.residuals))
    return ca.vertcat(reached, multipliers, costates), hessian
