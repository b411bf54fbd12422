"""What every solver of the problem looks like to a controller."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from enum import IntEnum

import casadi as ca
import numpy as np
from casadi import MX, Function

from orchestrator import Task

from ..sampled.sizes import Array
from ..symbolic import all_finite, clip
from .problem import Problem

_ASIDE = 1e-5


class Status(IntEnum):
    """How a sample's solve ended."""

    SOLVED = 0
    ITERATION_LIMIT = 1
    NO_STEP = 2
    UNDEFINED = 3


REASONS = {
    Status.ITERATION_LIMIT: "the optimiser did not converge within max_iterations",
    Status.NO_STEP: "the optimiser found no step that improves the plan",
    Status.UNDEFINED: "the model could not be integrated over the horizon",
}


@dataclass(frozen=True, eq=False)
class Planner:
    """`step(memory, *situation) -> (memory, move, (status, iterations))`.

    The situation is the arguments of `Problem.situation`. The memory starts with the inputs of
    the last plan, sample by sample and in a plan's units; they are NaN before there is one.
    """

    step: Function | Callable[..., Sequence[Array]]
    memory: Array


def starting_plans(problem: Problem, last: dict[str, MX], first: MX) -> tuple[MX, MX]:
    """Return the last plan's inputs a sample on: with the state held, and with its own states."""
    task, nx, horizon = problem.task, problem.nx, problem.tuning.horizon
    unit, onward = problem.units[nx:], [*range(1, horizon), horizon - 1]
    inputs, states = last["inputs"][:, onward], last["states"][:, onward]
    # A shut valve or a stopped pump may have no slope to follow, so the search starts beside it.
    inputs = ca.if_else(all_finite(inputs), inputs, ca.repmat(first[nx:, 0] + _ASIDE, 1, horizon))
    low, high = (np.tile(each[:, None], horizon) for each in (task.u_min / unit, task.u_max / unit))
    inputs = clip(inputs, low + _ASIDE, high - _ASIDE)
    inputs = problem.allowed.mapaccum(horizon)(first[nx:, 0], inputs)
    held = ca.repmat(first[:nx, 0], 1, horizon)
    states = ca.if_else(all_finite(states), states, held)
    return ca.vertcat(held, inputs), ca.vertcat(states, inputs)


def applied(problem: Problem, inputs: MX, u: MX) -> MX:
    """Return a plan's first inputs in their own units, with no rounding beyond a limit."""
    task = problem.task
    move = clip(inputs[:, 0] * problem.units[problem.nx :], u - task.max_move, u + task.max_move)
    return clip(move, task.u_min, task.u_max)


def within_limits(task: Task, move: Array, u: Array) -> Array:
    """Return the move nearest to `move` that is allowed after `u`."""
    move = np.minimum(np.maximum(move, u - task.max_move), u + task.max_move)
    return np.minimum(np.maximum(move, task.u_min), task.u_max)


def next_of_last_plan(problem: Problem, memory: Array, u: Array) -> Array:
    """Shift a planner's memory a sample on, in place, and return the move that is now due."""
    end = problem.nu * problem.tuning.horizon
    memory[: end - problem.nu] = memory[problem.nu : end].copy()
    memory[end:] = np.nan
    move = memory[: problem.nu] * problem.units[problem.nx :]
    return within_limits(problem.task, np.where(np.isnan(move), u, move), u)
