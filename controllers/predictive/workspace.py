"""The planner for a condensed problem, with a solver whose workspace lasts the whole run."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ..sampled.sizes import Array
from .condensed import Condensed
from .planner import Planner, Status, next_of_last_plan, within_limits
from .programs import FEASIBLE
from .solvers import DAQP_SETTINGS

LinearSolver = Literal["daqp", "osqp"]
Workspace = Callable[[Array, Array], tuple[Array | None, int]]
"""From the bounds on the rows to the unknowns, or None on failure, and the iterations."""

_FAR = 1e30
"""What both solvers take for no bound."""
_ONE = np.ones(1)


def kept_planner(condensed: Condensed, solver: LinearSolver) -> Planner:
    """Return the planner that solves each sample from the active limits of the one before."""
    shape, inputs, rows = condensed.shape, condensed.inputs, condensed.rows
    problem, (lower, upper) = shape.problem, np.clip(shape.bounds, -_FAR, _FAR)
    low, high, unit = lower - FEASIBLE, upper + FEASIBLE, problem.units[problem.nx :]
    matrix = np.hstack([rows.on_v, shape.relief.full()])
    start = _daqp if solver == "daqp" else _osqp
    solve = start(matrix, shape.gradient, np.maximum(shape.least, -_FAR)) if len(lower) else None

    def step(last: Array, time: float, *situation: Array) -> Sequence[Array]:
        *estimate, setpoints, u = situation
        within = np.minimum(np.maximum(u, reach[0]), reach[1])
        known = np.concatenate((_ONE, *estimate, setpoints[: condensed.setpoints], within))
        plan, values, iterations = inputs.on_known @ known, rows.on_known @ known, 0
        if solve and np.count_nonzero((values < low) | (values > high)):
            unknowns, iterations = solve(lower - values, upper - values)
            plan += np.nan if unknowns is None else inputs.on_v @ unknowns[: shape.corrections]
        if not np.isfinite(plan.sum()):
            return last, next_of_last_plan(problem, last, u), np.array([Status.NO_STEP, iterations])
        move = within_limits(problem.task, plan[: problem.nu] * unit, u)
        return plan, move, np.array([0.0, iterations])

    reach = problem.reach
    return Planner(step, np.full(len(inputs.on_v), np.nan))


def _daqp(matrix: Array, gradient: Array, least: Array) -> Workspace:
    import daqp

    count = len(least) if gradient.any() else 0
    below = np.append(least[:count], np.full(len(matrix), -_FAR))
    above = np.full(len(below), _FAR)
    model = daqp.Model()
    model.setup(np.eye(len(least)), gradient, matrix, above, below)
    # Weights of very different sizes make limits nearly parallel, and yet not dependent.
    model.settings = DAQP_SETTINGS | {"sing_tol": 1e-15}

    def solve(lower: Array, upper: Array) -> tuple[Array | None, int]:
        below[count:], above[count:] = lower, upper
        model.update(bupper=above, blower=below)
        unknowns, _, flag, facts = model.solve()
        if flag < 0:  # the limits that were active can be a start from which it cycles
            model.update(bupper=above, blower=below, sense=np.zeros(len(above), dtype=np.intc))
            unknowns, _, flag, facts = model.solve()
        return (unknowns if flag > 0 else None), facts["iterations"]

    return solve


def _osqp(matrix: Array, gradient: Array, least: Array) -> Workspace:
    import osqp
    from scipy.sparse import csc_matrix, identity

    bounded = np.flatnonzero(gradient)
    below = np.append(least[bounded], np.full(len(matrix), -_FAR))
    above = np.full(len(below), _FAR)
    rows = csc_matrix(np.vstack([np.eye(len(least))[bounded], matrix]))
    model = osqp.OSQP()
    settings = {"eps_abs": 1e-9, "eps_rel": 1e-9, "eps_prim_inf": 1e-15, "max_iter": 200_000}
    # By default OSQP retunes itself by the clock, and no two runs would be the same.
    settings |= {"adaptive_rho_interval": 50, "verbose": False}
    model.setup(identity(len(least), format="csc"), gradient, rows, below, above, **settings)

    def solve(lower: Array, upper: Array) -> tuple[Array | None, int]:
        below[len(bounded) :], above[len(bounded) :] = lower, upper
        model.update(l=below, u=above)
        answer = model.solve(raise_error=False)
        return (answer.x if answer.info.status.startswith("solved") else None), answer.info.iter

    return solve
