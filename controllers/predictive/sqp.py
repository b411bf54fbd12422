"""Sequential quadratic programming on the multiple-shooting problem, as one CasADi function.

Each iteration tries a point along the last Gauss-Newton step. A point that lowers the merit, the
cost plus a price on the gaps between the plan and the plant, is kept and gives the next step. Any
other shortens the step, and damps those to come.
"""

import casadi as ca
import numpy as np
from casadi import MX, Function

from ..symbolic import Layout, all_finite, dense_function, largest, only_if
from .direction import Direction, Machinery
from .planner import Planner, Status, applied, starting_plans
from .problem import Problem

_RUNNING = -1
_SMALL_STEP = 1e-4
"""A step below this, in typical sizes, is the last. The error left after it is far smaller."""
_SMALL_GAP = 1e-6
"""For each state and sample: a gap that the integrator's own error could explain."""
_STALLED = 1e-6
"""The share of the cost that a step must promise after `_PATIENCE` iterations, and more later."""
_PATIENCE = 8
_SHRINK = 0.3
_SHORTEST = 1e-4
_SCALARS = ("length", "cost", "gap", "promised", "price", "damping", "iterations", "status")

Search = dict[str, MX]
"""The best `plan` with its `cost` and `gap`; the `step` from it, the cost `promised` at its end
and the `length` to try; the `price` of a gap, the `damping` of steps, and how far it has come.
"""


def sqp_planner(problem: Problem, machinery: Machinery, max_iterations: int) -> Planner:
    """Return the planner that starts each sample from the plan of the one before."""
    nx, nu, horizon = problem.nx, problem.nu, problem.tuning.horizon
    plans = Layout(inputs=(nu, horizon), states=(nx, horizon))
    memory, situation = MX.sym("memory", plans.size), problem.situation.mx_in()
    first, given = problem.situation(*situation)
    cold, warm = starting_plans(problem, plans.split(memory), first)

    # The first step leads from the cold plan to the warm one: if the model is undefined there,
    # the search backs away from it as from any other bad point.
    layout = Layout(plan=cold.shape, step=cold.shape, **dict.fromkeys(_SCALARS, 1))
    start = dict.fromkeys(_SCALARS, 0.0) | {"plan": cold, "step": warm - cold}
    start |= {"length": 1, "cost": np.inf, "status": _RUNNING}
    iterate = _repeated(
        _iteration(Direction(problem, machinery), layout, max_iterations), max_iterations
    )
    end = layout.split(iterate(layout.join(start), first, given))

    inputs, states = end["plan"][nx:, :], end["plan"][:nx, :]
    kept = {
        "inputs": inputs,
        "states": ca.if_else(end["status"] > Status.ITERATION_LIMIT, np.nan, 1) * states,
    }
    report = ca.vertcat(end["status"], end["iterations"])
    results = [plans.join(kept), applied(problem, inputs, situation[-1]), report]
    return Planner(
        dense_function("plan", [memory, *situation], results), np.full(plans.size, np.nan)
    )


def _iteration(direction: Direction, layout: Layout, max_iterations: int) -> Function:
    """Return (search, first, given) -> the search after one more trial point."""
    problem = direction.problem
    column = MX.sym("search", layout.size)
    first, given = (MX.sym("given", problem.situation.sparsity_out(i)) for i in range(2))
    search = layout.split(column)
    trial = search["plan"] + search["length"] * search["step"]
    matrices, cost, gap = direction.linearise(first, trial, given)
    noise = _SMALL_GAP * max(1, problem.nx) * problem.tuning.horizon
    last_step = np.inf if problem.plant.is_linear else _SMALL_STEP

    def moved_on(column: MX, trial: MX, cost: MX, gap: MX, *matrices: MX) -> MX:
        reached = _reached(layout.split(column), trial, cost, gap)
        weight = problem.tuning.natural_move * problem.units[problem.nx :] ** 2
        damping = reached["damping"] * weight / problem.tuning.typical_cost
        step, promised = direction.step(list(matrices), damping)
        return layout.join(_with_step(reached, step, promised, noise, last_step))

    backed = layout.join(_backed_off(search, noise))
    good = _is_improvement(search, cost, gap, noise)
    after = layout.split(
        only_if(good, "move_on", moved_on, backed, column, trial, cost, gap, *matrices)
    )
    count = search["iterations"] + 1
    spent = ca.logic_and(after["status"] == _RUNNING, count >= max_iterations)
    after |= {
        "iterations": count,
        "status": ca.if_else(spent, Status.ITERATION_LIMIT, after["status"]),
    }
    return Function("iteration", [column, first, given], [layout.join(after)])


def _promise(search: Search) -> MX:
    """Return the fall in merit that the whole step would bring if the model were linear."""
    return search["cost"] - search["promised"] + search["price"] * search["gap"]


def _fall(search: Search, cost: MX, gap: MX) -> MX:
    return search["cost"] - cost + search["price"] * (search["gap"] - gap)


def _is_improvement(search: Search, cost: MX, gap: MX, noise: float) -> MX:
    enough = 1e-4 * search["length"] * _promise(search) - 0.1 * noise * search["price"]
    is_first = search["cost"] == np.inf
    return ca.logic_and(
        all_finite(cost + gap), ca.logic_or(is_first, _fall(search, cost, gap) >= enough)
    )


def _backed_off(search: Search, noise: float) -> Search:
    """Return the search with a shorter step. Where none is short enough, it has ended."""
    is_first = search["cost"] == np.inf
    length = ca.if_else(is_first, 0, _SHRINK * search["length"])
    # With no gaps and no way down, the plan is a minimum at a kink of the model.
    stuck = ca.if_else(search["gap"] < noise, Status.SOLVED, Status.NO_STEP)
    status = ca.if_else(is_first, Status.UNDEFINED, stuck)
    return search | {
        "length": length,
        "status": ca.if_else(search["length"] < _SHORTEST, status, _RUNNING),
    }


def _reached(search: Search, plan: MX, cost: MX, gap: MX) -> Search:
    """Return the search at an accepted point, damped by how well the step kept its promise."""
    kept = _fall(search, cost, gap) / _promise(search)
    more = (search["damping"] + 0.1) / ca.fmin(ca.fmax(search["length"], 0.1), 0.5)
    damping = ca.if_else(kept < 0.25, more, ca.if_else(kept > 0.75, 0.2, 1) * search["damping"])
    damping = ca.if_else(search["cost"] == np.inf, 0, damping)
    return search | {"plan": plan, "cost": cost, "gap": gap, "damping": damping}


def _with_step(search: Search, step: MX, promised: MX, noise: float, last_step: float) -> Search:
    """Return the search with its next step, or ended if that step is not worth a trial."""
    cost, gap = search["cost"], search["gap"]
    price = ca.fmax(search["price"], 2 * (promised - cost) / (gap + noise))
    found = all_finite(promised + ca.sum1(ca.vec(step)))
    small = ca.logic_and(found, largest(ca.fabs(step)) < last_step)
    weariness = ca.floor(search["iterations"] / _PATIENCE)
    flat = ca.fabs(cost - promised) < _STALLED * weariness**3 * cost
    stalled = ca.logic_and(flat, gap < weariness * noise)
    status = ca.if_else(ca.logic_or(small, stalled), Status.SOLVED, _RUNNING)
    return search | {
        "plan": search["plan"] + ca.if_else(small, step, 0),
        "step": step,
        "length": MX(1),
        "promised": promised,
        "price": price,
        "status": ca.if_else(found, status, Status.NO_STEP),
    }


def _repeated(iteration: Function, count: int) -> Function:
    """Return a function that iterates while the search runs, `count` times or more if need be.

    CasADi has no loop with a condition. Nested pairs skip what is left in a few tests.
    """
    search, *given = iteration.mx_in()
    for level in range((count - 1).bit_length()):
        half = iteration(search, *given)
        both = only_if(half[-1] == _RUNNING, f"more_{level}", iteration, half, half, *given)
        iteration = Function(
            f"iterations_{2 << level}", [search, *given], [both], {"never_inline": True}
        )
    return iteration
