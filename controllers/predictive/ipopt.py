"""The same problem handed whole to IPOPT: slow, and independent of the SQP."""

from collections.abc import Sequence

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from ..runner import Runner
from ..sampled.sizes import Array
from ..symbolic import Layout, dense_function
from .planner import Planner, Status, applied, starting_plans
from .problem import Problem
from .programs import Shape

_NUDGE = 1e-4
_OPTIONS = {
    "print_time": False,
    "show_eval_warnings": False,
    "calc_lam_p": False,
    "ipopt.print_level": 0,
    "ipopt.sb": "yes",
    "ipopt.tol": 1e-10,
    "ipopt.acceptable_tol": 1e-6,
    "ipopt.acceptable_iter": 5,
    "ipopt.bound_relax_factor": 0.0,
    "ipopt.mu_strategy": "adaptive",
}


def ipopt_planner(problem: Problem, max_iterations: int) -> Planner:
    """Return the planner that IPOPT solves for."""
    nx, nu, horizon = problem.nx, problem.nu, problem.tuning.horizon
    plans = Layout(inputs=(nu, horizon), states=(nx, horizon))
    memory, situation = MX.sym("memory", plans.size), problem.situation.mx_in()
    first, given = problem.situation(*situation)
    _, warm = starting_plans(problem, plans.split(memory), first)
    starts = [warm, ca.vertcat(first, ca.vec(given))]
    prepare = Runner(dense_function("prepare", [memory, *situation], starts))

    plan, u = MX.sym("plan", nx + nu, horizon), situation[-1]
    kept = plans.join({"inputs": plan[nx:, :], "states": plan[:nx, :]})
    finish = Runner(dense_function("finish", [plan, u], [kept, applied(problem, plan[nx:, :], u)]))
    program, bounds = _program(problem)
    solver = ca.nlpsol(
        "ipopt", "ipopt", program, _OPTIONS | {"ipopt.max_iter": 10 * max_iterations}
    )
    slacks = np.ones(program["x"].numel() - plan.numel())

    def step(memory: Array, *situation: Array) -> Sequence[Array]:
        plan, parameters = prepare(memory, *situation)
        answer = solver(x0=np.append(plan, slacks), p=parameters, **bounds)
        facts = solver.stats()
        if facts["success"]:
            plan = answer["x"].full().ravel()[: len(plan)]
        spent = facts["return_status"] == "Maximum_Iterations_Exceeded"
        status = Status.ITERATION_LIMIT if spent else Status.NO_STEP
        report = np.array([Status.SOLVED if facts["success"] else status, facts["iter_count"]])
        return [*finish(plan, situation[-1]), report]

    return Planner(step, np.full(plans.size, np.nan))


def _program(problem: Problem) -> tuple[dict[str, MX], dict[str, Array]]:
    """Return the nonlinear program in the plan and the slacks, and its bounds."""
    stage, nx, horizon = problem.stage, problem.nx, problem.tuning.horizon
    shape = Shape(problem, horizon)
    plan, slacks = MX.sym("plan", nx + problem.nu, horizon), MX.sym("slacks", shape.slacks)
    first, given = (MX.sym("given", problem.situation.sparsity_out(i)) for i in range(2))
    before = ca.horzcat(first, plan[:, :-1])
    terms = Function(
        "terms", [stage.before, stage.after, stage.given], [stage.residuals, stage.rows]
    )
    residuals, rows = terms.map(horizon)(before, plan, given)
    driving = ca.vertcat(before[:nx, :], plan[nx:, :])
    gaps = _twice_differentiable(problem).map(horizon)(driving, given) - plan[:nx, :]
    equalities = ca.vertcat(ca.vec(gaps), ca.vec((plan - before)[nx:, problem.tuning.moves :]))
    cost = ca.sumsqr(residuals) + ca.dot(slacks, slacks + 2 * shape.gradient[shape.corrections :])
    program = {
        "x": ca.vertcat(ca.vec(plan), slacks),
        "p": ca.vertcat(first, ca.vec(given)),
        "f": cost,
        "g": ca.densify(
            ca.vertcat(equalities, ca.vec(rows)[shape.kept, 0] + shape.relief @ slacks)
        ),
    }
    lower, upper = (np.append(np.zeros(equalities.numel()), bound) for bound in shape.bounds)
    least = np.append(np.full(plan.numel(), -np.inf), shape.least[shape.corrections :])
    return program, {"lbg": lower, "ubg": upper, "lbx": least}


def _twice_differentiable(problem: Problem) -> Function:
    """Return ((x, u), given) -> the next state, with derivatives that CasADi can take.

    The compiled plant gives values and slopes, and differences of slopes give its curvature.
    The result is their Taylor polynomial around a copy of the point that counts as constant.
    """
    nx, n = problem.nx, len(problem.units)
    point, given = MX.sym("point", n), MX.sym("given", problem.layout.size)
    points = ca.repmat(point, 1, n + 1) + _NUDGE * np.eye(n, n + 1, 1)
    reached, a, b = problem.advance(points, points, ca.repmat(given, 1, n + 1))
    units = np.outer(1 / problem.units[:nx], problem.units)
    pairs = zip(ca.horzsplit_n(a, n + 1), ca.horzsplit_n(b, n + 1), strict=True)
    slope, *nudged = (ca.horzcat(a_k, b_k[:, : problem.nu]) * units for a_k, b_k in pairs)
    value = (reached[:, 0] + given[problem.layout.span("drift"), 0]) / problem.units[:nx]
    curvature = ca.horzcat(*((each - slope) / _NUDGE for each in nudged))
    options = {"is_diff_in": [False, False], "is_diff_out": [False] * 4, "never_inline": True}
    frozen = Function(
        "frozen", [point, given], [point + DM.zeros(n), value, slope, curvature], options
    )
    copy, value, slope, curvature = frozen(point, given)
    change = point - copy
    taylor = value + slope @ change + curvature @ ca.vec(change @ change.T) / 2
    return Function("taylor", [point, given], [taylor])
