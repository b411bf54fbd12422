"""The planner for a condensed problem, with a solver whose workspace lasts the whole run."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np

from ..runner import Runner
from ..sampled.sizes import Array
from .condensed import Condensed, condense
from .direction import FASTEST
from .planner import Planner, Status, next_of_last_plan, within_limits
from .problem import Problem
from .programs import FEASIBLE, Shape
from .solvers import DAQP_SETTINGS
from .sqp import sqp_planner

LinearSolver = Literal["daqp", "osqp"]
Workspace = Callable[[Array, Array], tuple[Array | None, int]]
"""From the bounds on the rows to the unknowns, or None on failure, and the iterations."""

_HEADS = (20, 80)
_MAX_CONDENSED = 1200
"""The number of unknowns beyond which a sparse program of the whole horizon is the faster."""
_FAR = 1e30
"""What both solvers take for no bound."""
_ONE = np.ones(1)


class _Attempt:
    """The program for the limits of the first samples only.

    If its answer keeps the later limits too, it is the answer for the whole horizon.
    """

    def __init__(self, condensed: Condensed, samples: int, solver: LinearSolver) -> None:
        whole, shape = condensed.shape, Shape(condensed.shape.problem, samples)
        self._own = np.isin(whole.kept, shape.kept)
        self._later = np.flatnonzero(~self._own)
        self._width = shape.corrections
        self._bounds = np.clip(shape.bounds, -_FAR, _FAR)
        self._later_bounds = tuple(bound[self._later] for bound in whole.bounds)
        self._on_inputs = condensed.inputs.on_v[:, : self._width].copy()
        self._on_later = condensed.rows.on_v[self._later, : self._width]
        matrix = np.hstack([condensed.rows.on_v[self._own, : self._width], shape.relief.full()])
        start = _daqp if solver == "daqp" else _osqp
        self._solve = start(matrix, shape.gradient, np.maximum(shape.least, -_FAR))

    def __call__(self, values: Array) -> tuple[Array | None, int]:
        """Return the change of the planned inputs, given all rows at v = 0, and the iterations."""
        unknowns, iterations = self._solve(*(self._bounds - values[self._own]))
        if unknowns is None:
            return None, iterations
        v = unknowns[: self._width]
        if len(self._later) and _is_broken(
            values[self._later] + self._on_later @ v, *self._later_bounds
        ):
            return None, iterations
        return self._on_inputs @ v, iterations


def linear_planner(problem: Problem, solver: LinearSolver, *, varying_setpoints: bool) -> Planner:
    """Return the planner that condenses as much of the problem as is worth it."""
    horizon = problem.tuning.horizon
    if len(Shape(problem, horizon).least) <= _MAX_CONDENSED or horizon < 2 * _HEADS[0]:
        return _kept(condense(problem, horizon, varying_setpoints=varying_setpoints), solver, None)
    sparse = sqp_planner(problem, FASTEST, max_iterations=1)
    if varying_setpoints:  # every limit would depend on every setpoint
        return sparse
    head = max(length for length in _HEADS if 2 * length <= horizon)
    return _kept(condense(problem, head, varying_setpoints=False), solver, sparse)


def _kept(condensed: Condensed, solver: LinearSolver, sparse: Planner | None) -> Planner:
    """Each sample starts from the active limits of the one before. `sparse` is the last resort."""
    shape, inputs, rows = condensed.shape, condensed.inputs, condensed.rows
    problem, (lower, upper) = shape.problem, shape.bounds
    unit, (least, most) = problem.units[problem.nx :], problem.reach
    lengths = [*(length for length in _HEADS if 2 * length <= condensed.samples), condensed.samples]
    attempts = [_Attempt(condensed, length, solver) for length in lengths if len(lower)]

    resort = Runner(sparse.step) if sparse else None

    def change(values: Array) -> tuple[Array | float, int]:
        total = 0
        for attempt in attempts:
            found, iterations = attempt(values)
            total += iterations
            if found is not None:
                return found, total
        return np.nan, total

    def step(last: Array, time: float, *situation: Array) -> Sequence[Array]:
        *estimate, setpoints, u = situation
        within = np.minimum(np.maximum(u, least), most)
        known = np.concatenate((_ONE, *estimate, setpoints[: condensed.setpoints], within))
        plan, values, iterations = inputs.on_known @ known, rows.on_known @ known, 0
        if _is_broken(values, lower, upper):
            correction, iterations = change(values)
            plan += correction
        if not np.isfinite(plan.sum()):
            if sparse and resort:
                memory, move, report = resort(
                    np.append(last, sparse.memory[len(last) :]), time, *situation
                )
                return memory[: len(last)], move, report
            return last, next_of_last_plan(problem, last, u), np.array([Status.NO_STEP, iterations])
        move = within_limits(problem.task, plan[: problem.nu] * unit, u)
        return plan, move, np.array([0.0, iterations])

    return Planner(step, np.full(len(inputs.on_v), np.nan))


def _is_broken(values: Array, lower: Array, upper: Array) -> bool:
    return bool(np.count_nonzero(np.maximum(lower - values, values - upper) > FEASIBLE))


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
