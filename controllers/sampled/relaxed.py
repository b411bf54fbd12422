"""Boolean and Integer actuators as real numbers, by outer convexification (Sager, 2005).

Between two whole values, an expression is the blend of what it is at each. That is the mean effect
of switching quickly between them, and it has a slope where `if on then ...` has none.
"""

from dataclasses import replace

import casadi as ca
from casadi import SX, Function

from orchestrator import InputError, Task
from orchestrator.model import Dynamics

from ..symbolic import clip

MAX_BLENDED = 8
"""Each actuator that an expression is not linear in may double its size."""


def relaxed(task: Task, values: SX, u: SX) -> SX:
    """Return expressions in the symbols `u`, the actuators first, blended between whole values."""
    blended = 0
    for name in task.whole:
        index = task.actuate.index(name)
        symbol = u[index]
        below = clip(ca.floor(symbol), task.u_min[index], task.u_max[index] - 1)
        if task.u_max[index] - task.u_min[index] == 1:
            below = SX(task.u_min[index])
        rows = [i for i in range(values.numel()) if ca.depends_on(values[i], symbol)]
        low, high = (ca.substitute(values[rows, 0], symbol, below + up) for up in (0, 1))
        values, before = SX(values), ca.n_nodes(values)
        values[rows, 0] = low + (symbol - below) * (high - low)
        blended += ca.n_nodes(values) > 1.7 * before
        if blended > MAX_BLENDED:
            raise InputError(
                f"more than {MAX_BLENDED} Boolean or Integer actuators act on the same equations.",
                fix="Split the loop, or give it a nominal model with Real inputs.",
            )
    return values


def relaxed_dynamics(task: Task, dynamics: Dynamics) -> Dynamics:
    """Return the dynamics with the task's whole actuators relaxed."""

    def function(whole: Function) -> Function:
        t, x, u = whole.sx_in()
        return Function(whole.name(), [t, x, u], [relaxed(task, whole(t, x, u), u)])

    if not task.whole:
        return dynamics
    return replace(
        dynamics, derivatives=function(dynamics.derivatives), observe=function(dynamics.observe)
    )
