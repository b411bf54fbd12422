"""The state that explains the measurements, with no model of disturbances."""

import casadi as ca
import numpy as np
from casadi import DM, MX

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import inverse_root
from .estimator import Estimator, Update

_NEWTON_STEPS = 10
_PRIOR = 1e-12
"""The weight that holds the prediction in the directions that a missing measurement leaves open."""


def state_estimator(task: Task, plant: SampledPlant) -> Estimator:
    """Return the estimator that solves the output equations for the state, by least squares."""
    update = Update(task, plant, ())
    x_size = plant.sizes.x
    reach = np.linalg.norm(plant.tangent.c[update.sensors] * x_size, axis=1)
    y_size = np.where(reach > 0, reach, plant.sizes.y[update.sensors])
    units = np.outer(1 / y_size, x_size)
    _require_determined(task, plant, plant.tangent.c[update.sensors] * units)

    t, x, u = plant.observe.sx_in()
    linear = ca.is_linear(plant.observe(t, x, u), x)
    state, _, _ = update.predicted()
    for _ in range(2 if linear else _NEWTON_STEPS):
        error, slope, _ = update.innovation(state)
        slope = slope * units
        root = inverse_root(len(x_size))(slope.T @ slope + _PRIOR * DM.eye(len(x_size)))
        step = root @ (root.T @ (slope.T @ (error / y_size)))
        # Far from the answer, the tangent of a curved sensor can point anywhere.
        state = state + x_size * (step if linear else step / ca.fmax(1, ca.norm_2(step)))
    kept = {"state": state, "disturbance": MX(0, 1)}
    return update.estimator(kept, MX(len(x_size), 1), MX(len(y_size), 1), {})


def _require_determined(task: Task, plant: SampledPlant, slope: Array) -> None:
    values, directions = np.linalg.eigh(slope.T @ slope)
    unseen = np.abs(directions[:, values < 100 * _PRIOR]).max(axis=1, initial=0.0) > 1e-3
    if unseen.any():
        names = np.array(plant.tangent.states)[unseen]
        raise InputError(
            f'"state" needs measurements that determine every state, and '
            f"{', '.join(task.measure)} leave open: {', '.join(names[:8])}.",
            place="estimator",
            fix='Measure these too, or use "kalman".',
        )
