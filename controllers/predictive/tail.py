"""The cost of going on beyond the horizon, and the damping of modes that the setpoints do not see.

In the state's last change dx and the tracking errors e, the linear model is

    dx+ = A dx + B du,    e+ = e + C dx+ + D du.

This velocity form needs no steady state, so what is found for it holds for any setpoint and any
lasting disturbance, and a cost on dx leaves no offset.
"""

from dataclasses import replace

import numpy as np

from orchestrator import Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array, gains
from .tuning import Tuning

LONG = 400
"""The samples of a plan that stands in for an endless one."""
MAX_STATES = 100
"""Beyond this, the Riccati recursions would take longer than a run."""
_RINGING = 0.1
_DAMPED = 0.4
"""The damping ratios at which a mode is seen to, and at which it is left."""
_CALM_SHARES = (0.03, 0.1, 0.3, 1.0, 3.0)


def with_tail(task: Task, plant: SampledPlant, tuning: Tuning) -> Tuning:
    """Return the tuning with the cost of a far longer plan, with no limits, after its own."""
    if (found := _regulator(task, plant, tuning)) is None:
        return tuning
    values, vectors = np.linalg.eigh(found[0])
    root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T
    return replace(tuning, tail=root / _units(task, plant, tuning))


def with_damping(task: Task, plant: SampledPlant, tuning: Tuning) -> Tuning:
    """Return the tuning with weights on the states' changes, if the loop would ring without.

    A cart can hold its position while its pendulum swings, and tracking alone would let it.
    """
    found = _regulator(task, plant, tuning)
    ratio, pole = _least_damped(found[1], tuning.horizon) if found else (1.0, 0)
    if ratio > _RINGING:
        return tuning
    nu = len(task.actuate)
    reach = np.linalg.norm(
        gains(plant.tangent, tuning.horizon)[0][:, :nu] * plant.sizes.u[:nu], axis=1
    )
    # A swing of some amplitude changes a state in each sample by that times the pole's angle.
    swing = np.where(reach > 0, reach * np.abs(np.angle(pole)), np.inf)
    best, enough = tuning, 2 * max(ratio, _RINGING / 2)
    for share in _CALM_SHARES:
        trial = replace(tuning, calm=share * tuning.typical_cost / swing**2)
        found = _regulator(task, plant, trial)
        if found and (ratio := _least_damped(found[1], np.inf, np.abs(np.angle(pole)))[0]) > enough:
            best, enough = trial, 1.1 * ratio
        if enough > _DAMPED:
            break
    return best


def _least_damped(poles: Array, samples: float, near: float | None = None) -> tuple[float, complex]:
    """Return the least damping ratio, and its pole, among swings that outlast so many samples.

    With `near`, it is among those at about that angle instead.
    """
    angles = np.abs(np.angle(poles))
    lasting = (
        np.abs(poles) > 0.5 ** (1 / samples)
        if near is None
        else np.abs(np.log((angles + 1e-9) / near)) < 1
    )
    poles = poles[lasting & (angles > 1e-3) & (np.abs(poles) > 1e-6)].astype(complex)
    if not len(poles):
        return 1.0, 0
    ratios = -np.log(np.abs(poles)) / np.abs(np.log(poles))
    return float(ratios.min()), poles[np.argmin(ratios)]


def _units(task: Task, plant: SampledPlant, tuning: Tuning) -> Array:
    tracked = [task.measure.index(name) for name in task.controlled]
    return np.concatenate([plant.sizes.x, tuning.sizes[tracked]])


def _regulator(task: Task, plant: SampledPlant, tuning: Tuning) -> tuple[Array, Array] | None:
    """Return the cost to go, in `_units`, and the loop's poles; None if they cannot be had."""
    model, nu, nx = plant.tangent, len(task.actuate), len(plant.x_start)
    if tuning.moves < tuning.horizon or nx > MAX_STATES:
        return None
    tracked = [task.measure.index(name) for name in task.controlled]
    c, d = model.c[tracked], model.d[tracked, :nu]
    units, u_size = _units(task, plant, tuning), plant.sizes.u[:nu]
    a = np.block([[model.a, np.zeros(c.T.shape)], [c @ model.a, np.eye(len(c))]])
    a = a * units / units[:, None]
    b = np.vstack([model.b[:, :nu], c @ model.b[:, :nu] + d]) * u_size / units[:, None]
    calm = np.zeros(nx) if tuning.calm is None else tuning.calm
    q = np.diag(np.append(calm, tuning.tracking) * units**2)
    r, cost = np.diag(tuning.move * u_size**2), np.zeros(a.shape)
    with np.errstate(all="ignore"):
        try:
            for _ in range(LONG):
                gain = np.linalg.solve(r + b.T @ (q + cost) @ b, b.T @ (q + cost) @ a)
                closed = a - b @ gain
                cost = gain.T @ r @ gain + closed.T @ (q + cost) @ closed
            return cost, np.linalg.eigvals(closed)
        except np.linalg.LinAlgError:
            return None
