"""The whole problem as one program in the plan and the violations, for IPOPT or OSQP."""

from dataclasses import dataclass, replace

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from orchestrator.compilers import native

from ..sampled.sizes import Array
from .problem import Problem, Terms
from .status import Status

_NUDGE = 1e-4
_EXACT_FACTOR = 1e3
"""Of an exact penalty's slope over that of the rest of the cost."""
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-10,
    "acceptable_tol": 1e-6,
    "acceptable_iter": 5,
    "compl_inf_tol": 1e-12,
    "acceptable_compl_inf_tol": 1e-9,
    "nlp_scaling_method": "none",  # it would scale the cost down by an exact penalty's slope
    "bound_relax_factor": 0.0,
    "mu_strategy": "adaptive",
}
_OSQP = {
    "verbose": False,
    "eps_abs": 1e-9,
    "eps_rel": 1e-12,
    "eps_prim_inf": 1e-15,
    "eps_dual_inf": 1e-15,
    "max_iter": 20_000,
    "polish": True,
    "adaptive_rho_interval": 50,  # by default it retunes itself by the clock
}


@dataclass(frozen=True, eq=False)
class Solution:
    """A plan, as `NativeSampler.plan` has it, and how its solve ended."""

    plan: Array
    objective: float
    status: Status
    iterations: int


class NonlinearProgram:
    """Its unknowns are the free inputs, the states that the stages reach, and the violations."""

    def __init__(self, problem: Problem, solver: str, max_iterations: int) -> None:
        stage, nu, nx = problem.stage, problem.nu, problem.nx
        horizon, moves = problem.tuning.horizon, problem.tuning.moves
        free, reached = MX.sym("inputs", nu, moves), MX.sym("states", nx, horizon)
        violations = MX.sym("violations", len(stage.weights), horizon)
        state, last, drift = MX.sym("state", nx), MX.sym("last", nu), MX.sym("drift", nx)
        data, exact = MX.sym("data", problem.data.layout.size, horizon), MX.sym("exact_slope")
        inputs = free[:, np.minimum(np.arange(horizon), moves - 1).tolist()]
        points = ca.vertcat(inputs, ca.horzcat(state, reached[:, :-1]))
        changes = free - ca.horzcat(last, free[:, :-1])

        each, final = (_function(problem, terms) for terms in (stage.terms, stage.last_terms))
        limits, costs, sizes = each.map(horizon)(points, reached, data)
        cost = ca.sum2(costs[:, :-1]) + final(points[:, -1], reached[:, -1], data[:, -1])[1]
        is_exact = np.isinf(stage.slopes)
        slopes = DM(np.where(is_exact, 0, stage.slopes)) + exact * DM(1.0 * is_exact)
        cost += ca.sum2(DM(stage.weights).T @ violations**2 + slopes.T @ violations) + ca.sum2(
            DM(problem.move_weights).T @ changes**2
        )
        defects = (
            _advance(problem).map(horizon)(points, data) + ca.repmat(drift, 1, horizon) - reached
        )
        unknowns, given = ca.veccat(free, reached, violations), ca.veccat(state, last, drift, data)
        rows = ca.densify(ca.veccat(changes, defects, limits - violations))
        program = {"x": unknowns, "p": ca.vertcat(given, exact), "f": cost, "g": rows}
        self._problem, self._violations = problem, violations.numel()
        self._sizes = Function("sizes", [unknowns, given], [ca.sum2(sizes)])
        # OSQP can stall where the weights differ widely. IPOPT then takes over.
        names = ("osqp", "ipopt") if solver == "osqp" else ("ipopt",)
        self._solvers = [_solver(program, name, max_iterations) for name in names]

    def solve(self, plan: Array, given: Array, bounds: Array) -> Solution:
        """Solve from a plan.

        `given` is the last inputs, the drift and the stages' data. `bounds` are the lower and upper
        ones of the free inputs and then of their moves, (4, moves, inputs).
        """
        problem, nu = self._problem, self._problem.nu
        horizon, moves, count = problem.tuning.horizon, problem.tuning.moves, self._violations
        states = np.full(horizon * problem.nx, np.inf)
        inputs = np.clip(plan[:moves, :nu], *bounds[:2])
        start = np.concatenate([inputs.ravel(), plan[1:, nu:].ravel(), np.zeros(count)])
        given = np.append(plan[0, nu:], given)
        exact = _EXACT_FACTOR * (horizon + 2 * float(self._sizes(start, given)))
        least = np.tile(np.where(problem.stage.slopes > 0, 0, -np.inf), horizon)
        arguments = {
            "x0": start,
            "p": np.append(given, exact),
            "lbx": np.concatenate([bounds[0].ravel(), -states, least]),
            "ubx": np.concatenate([bounds[1].ravel(), states, np.full(count, np.inf)]),
            "lbg": np.concatenate(
                [bounds[2].ravel(), np.zeros(len(states)), np.full(count, -np.inf)]
            ),
            "ubg": np.concatenate([bounds[3].ravel(), np.zeros(len(states) + count)]),
        }
        for solver in self._solvers:
            answer, facts = solver(**arguments), solver.stats()
            if facts["success"]:
                break
        unknowns, found = answer["x"].full().ravel(), plan.copy()
        free = unknowns[: moves * nu].reshape(moves, nu)
        found[:, :nu] = free[np.minimum(np.arange(horizon + 1), moves - 1)]
        found[1:, nu:] = unknowns[moves * nu :][: len(states)].reshape(horizon, -1)
        is_spent = "maximum" in facts["return_status"].lower()
        failure = Status.ITERATION_LIMIT if is_spent else Status.NO_STEP
        status = Status.SOLVED if facts["success"] else failure
        return Solution(found, float(answer["f"]), status, max(facts.get("iter_count", 0), 0))


def _solver(program: dict[str, MX], name: str, max_iterations: int) -> Function:
    if name == "osqp":
        return ca.qpsol("osqp", "osqp", program, {"osqp": _OSQP, "error_on_fail": False})
    quiet = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    options = quiet | {"ipopt": _IPOPT | {"max_iter": 10 * max_iterations}}
    return ca.nlpsol("ipopt", "ipopt", program, options)


def _function(problem: Problem, terms: Terms) -> Function:
    """Return (point, state reached, data) -> the limits, the cost, and the residuals' size."""
    arguments = [problem.stage.point, problem.stage.reached, problem.data.symbols]
    limits = ca.fmax(terms.limits, -1e6) if problem.task.varying_limits else terms.limits
    results = [limits, terms.cost + ca.sumsqr(terms.residuals), ca.norm_1(terms.residuals)]
    return problem.constants.function("terms", arguments, results)


def _advance(problem: Problem) -> Function:
    """Return (point, data) -> the state reached, with derivatives that CasADi can take.

    The integrator gives values and Jacobians, and differences of those give the second derivatives.
    The result is their Taylor polynomial around a copy of the point that counts as constant.
    """
    nu, n, units = problem.nu, len(problem.units), problem.units
    point, data = MX.sym("point", n), MX.sym("data", problem.data.layout.size)
    given = problem.data.layout.split(data)
    advance = replace(problem.plant, kernel=native).advance

    def advanced(point: MX) -> tuple[MX, MX]:
        u, x = ca.vertsplit(point * units, [0, nu, n])
        reached, a, b = advance(given["time"], x, ca.vertcat(u, given["disturbances"]))
        return reached / units[nu:], ca.horzcat(b[:, :nu], a) * np.outer(1 / units[nu:], units)

    value, jacobian = advanced(point)
    if problem.plant.is_linear:
        return Function("advance", [point, data], [value])
    nudged = (advanced(point + _NUDGE * unit)[1] for unit in np.eye(n))
    hessians = ca.horzcat(*((each - jacobian) / _NUDGE for each in nudged))
    options = {"is_diff_in": [False, False], "is_diff_out": [False] * 4, "never_inline": True}
    frozen = Function(
        "frozen", [point, data], [point + DM.zeros(n), value, jacobian, hessians], options
    )
    copy, value, jacobian, hessians = frozen(point, data)
    change = point - copy
    taylor = value + jacobian @ change + hessians @ ca.vec(change @ change.T) / 2
    return Function("advance", [point, data], [taylor])
