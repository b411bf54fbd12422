"""The linear-quadratic law: estimate, find the steady target, and feed back the way to it."""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from orchestrator import Task

from ..estimators import Estimator
from ..runner import Runner
from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import all_finite, clip, dense_function
from .cost import Cost
from .target import steady_target


@dataclass(frozen=True, eq=False)
class Regulator:
    """`step(memory, time, y, setpoint, u) -> (memory, move, failed, u_target, y_target)`."""

    step: Function
    estimator: Estimator


class Running:
    """A regulator with its memory."""

    def __init__(self, law: Regulator) -> None:
        self._run, self.memory = Runner(law.step), law.estimator.memory.copy()

    def __call__(self, time: float, y: Array, setpoint: Array, u: Array) -> list[Array]:
        """Return the step's results, less the memory."""
        self.memory[:], *results = self._run(self.memory, time, y, setpoint, u)
        return [each.copy() for each in results]


def regulator(
    task: Task,
    plant: SampledPlant,
    estimator: Estimator,
    cost: Cost,
    gain: Array,
    *,
    limited: bool = True,
) -> Regulator:
    """Return the law u = us - gain (x - xs).

    It cannot wind up: its only memory is the estimator's, which is told the moves really made.
    """
    model, m, p = plant.tangent, len(task.actuate), len(task.measure)
    memory, time = MX.sym("memory", len(estimator.memory)), MX.sym("time")
    y, setpoint, u = MX.sym("y", p), MX.sym("setpoint", p), MX.sym("u", m)
    low, high = (task.u_min, task.u_max) if limited else (np.full(m, -np.inf), np.full(m, np.inf))

    remembered, state, drift, offset, disturbances = estimator.step(memory, time, y, u)
    u0, known = model.u0[:m], disturbances - model.u0[m:]
    load = model.drift + drift + DM(model.b[:, m:]) @ known
    y_at_point = model.y0 + offset + DM(model.d[:, m:]) @ known
    wanted = ((setpoint if task.controlled else model.y0) - y_at_point)[cost.held, 0]
    dx, du = steady_target(plant, cost, load, wanted, (low - u0, high - u0))

    move = u0 + du - DM(gain) @ (state - model.x0 - dx)
    failed = ca.logic_not(all_finite(move))
    move = ca.if_else(failed, u, move)
    if limited:
        move = clip(clip(move, u - task.max_move, u + task.max_move), low, high)
    y_target = y_at_point + DM(model.c) @ dx + DM(model.d[:, :m]) @ du
    results = [remembered, move, failed, u0 + du, y_target]
    return Regulator(dense_function("regulate", [memory, time, y, setpoint, u], results), estimator)
