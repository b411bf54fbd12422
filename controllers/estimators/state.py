"""The state that explains the measurements, with no model of disturbances."""

from functools import partial

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import inverse_root
from .disturbances import at_outputs
from .estimator import Estimator, Update, sensors_of

_NEWTON_STEPS = 10
_PRIOR = 1e-12
"""The weight that holds the prediction in the directions that a missing measurement leaves open."""


def state_estimator(task: Task, plant: SampledPlant) -> Estimator:
    """Return the estimator that solves the output equations for the state, by least squares."""
    sensors = sensors_of(task)
    jacobian = plant.tangent.c[sensors] * plant.sizes.x
    reach = np.linalg.norm(jacobian, axis=1)
    y_size = np.where(reach > 0, reach, plant.sizes.y[sensors])
    _require_determined(task, plant, jacobian / y_size[:, None])
    no_signals = at_outputs(task, plant).pick([])
    return Estimator("state", plant, no_signals, 0, y_size, partial(_step, task))


def _step(task: Task, estimator: Estimator) -> tuple[Function, Array]:
    update, plant = Update(task, estimator), estimator.plant
    x_size, y_size = plant.sizes.x, estimator.sensor_sizes
    units = np.outer(1 / y_size, x_size)
    t, x, u = plant.observe.sx_in()
    linear = ca.is_linear(plant.observe(t, x, u), x)
    state, _, _ = update.predicted()
    for _ in range(2 if linear else _NEWTON_STEPS):
        error, jacobian, _ = update.innovation(state)
        jacobian = jacobian * units
        root = inverse_root(len(x_size))(jacobian.T @ jacobian + _PRIOR * DM.eye(len(x_size)))
        step = root @ (root.T @ (jacobian.T @ (error / y_size)))
        # Far from the answer, the tangent of a curved sensor can point anywhere.
        state = state + x_size * (step if linear else step / ca.fmax(1, ca.norm_2(step)))
    kept = {"state": state, "disturbance": MX(0, 1)}
    return update.finished(kept, MX(len(x_size), 1), MX(len(y_size), 1), {})


def _require_determined(task: Task, plant: SampledPlant, jacobian: Array) -> None:
    values, directions = np.linalg.eigh(jacobian.T @ jacobian)
    unseen = np.abs(directions[:, values < 100 * _PRIOR]).max(axis=1, initial=0.0) > 1e-3
    unseen[[i for i, name in enumerate(plant.tangent.states) if ".past[" in name]] = False
    if unseen.any():
        names = np.array(plant.tangent.states)[unseen]
        sensors = ", ".join(task.measure[i] for i in sensors_of(task))
        raise InputError(
            f'"state" needs measurements that determine every state, and '
            f"{sensors} leave open: {', '.join(names[:8])}.",
            place="estimator",
            fix='Measure these too, or use "kalman".',
        )
