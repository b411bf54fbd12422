"""The default horizon and terminal cost, from the loop's poles on the linear model."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from orchestrator import Task

from ..sampled import SampledPlant
from ..sampled.sizes import spectral_radius
from .tuning import Tuning

DEFAULT_HORIZONS = (20, 30, 40, 60, 80, 120, 160, 240)
_LONG = 400
_MAX_STATES = 100
"""Beyond this the comparison would take longer than the run, and only stability is asked for."""
_NEUTRAL = 1e-6


def first_long_enough(task: Task, plant: SampledPlant, tunings: Iterable[Tuning]) -> Tuning:
    """Return the first tuning that settles at least half as fast as with a far longer horizon.

    An inverse response or a long delay needs more than the usual. If none is long enough,
    return the one that settles fastest. That one, and any for an unstable plant, ends in the cost
    of going on for ever.
    """
    tried = []
    for tuning in tunings:
        if not _is_plain(tuning):
            return tuning
        decay, enough = _decay(task, plant, tuning), 0.0
        if len(plant.x_start) <= _MAX_STATES and tuning.moves == tuning.horizon:
            long = max(_LONG, 4 * tuning.horizon)
            best = _decay(task, plant, replace(tuning, horizon=long, moves=long))
            enough = min(best, best / 2)
        if not decay < enough:
            is_stable = spectral_radius(plant.tangent.a) < 1 + _NEUTRAL
            return tuning if is_stable else _with_tail(task, plant, tuning)
        tried.append((decay, tuning))
    return _with_tail(task, plant, max(tried, key=lambda each: each[0])[1])


def _with_tail(task: Task, plant: SampledPlant, tuning: Tuning) -> Tuning:
    """Return the tuning with the cost of a far longer plan, with no limits, after its own.

    In the state's last change dx and the errors e, the linear model is dx+ = A dx + B du and
    e+ = e + C dx+ + D du. That needs no steady state, so it holds for any setpoint and disturbance.
    """
    model, nu, nx = plant.tangent, len(task.actuate), len(plant.x_start)
    if tuning.moves < tuning.horizon or nx > _MAX_STATES:
        return tuning
    tracked = [task.measure.index(name) for name in task.controlled]
    c, d = model.c[tracked], model.d[tracked, :nu]
    units, u_size = np.concatenate([plant.sizes.x, tuning.sizes[tracked]]), plant.sizes.u[:nu]
    a = np.block([[model.a, np.zeros(c.T.shape)], [c @ model.a, np.eye(len(c))]])
    a = a * units / units[:, None]
    b = np.vstack([model.b[:, :nu], c @ model.b[:, :nu] + d]) * u_size / units[:, None]
    q = np.diag(np.append(np.zeros(nx), tuning.tracking) * units**2)
    r, cost = np.diag(tuning.move * u_size**2), np.zeros(a.shape)
    with np.errstate(all="ignore"):
        for _ in range(_LONG):
            gain = np.linalg.solve(r + b.T @ (q + cost) @ b, b.T @ (q + cost) @ a)
            cost = gain.T @ r @ gain + (a - b @ gain).T @ (q + cost) @ (a - b @ gain)
    if not np.isfinite(cost).all():
        return tuning
    values, vectors = np.linalg.eigh(cost)
    return replace(tuning, tail=np.sqrt(np.maximum(values, 0))[:, None] * vectors.T / units)


def is_unstable(task: Task, plant: SampledPlant, tuning: Tuning) -> bool:
    """Return whether the loop diverges where it meets no limit."""
    return _is_plain(tuning) and tuning.tail is None and _decay(task, plant, tuning) < 0


def _is_plain(tuning: Tuning) -> bool:
    return bool(tuning.tracking.any()) and not tuning.terminal


def _decay(task: Task, plant: SampledPlant, tuning: Tuning) -> float:
    """Return the share by which the loop's slowest mode shrinks in a sample; NaN if unknown.

    Neutral modes do not count: spare inputs, for one, stay wherever they are.
    """
    model, nu = plant.tangent, len(task.actuate)
    units = np.concatenate([plant.sizes.x, plant.sizes.u[:nu]])
    tracked = [task.measure.index(name) for name in task.controlled]
    a = np.block([[model.a, model.b[:, :nu]], [np.zeros((nu, len(model.a))), np.eye(nu)]])
    a = a * units / units[:, None]
    c = np.hstack([model.c, model.d[:, :nu]])[tracked] * units
    b, q, r = a[:, -nu:], c.T * tuning.tracking @ c, np.diag(tuning.move * units[-nu:] ** 2)
    if tuning.input is not None:
        q[-nu:, -nu:] += np.diag(tuning.input * units[-nu:] ** 2)
    cost, closed = q, a
    with np.errstate(all="ignore"):
        try:
            for sample in reversed(range(tuning.horizon)):
                gain = np.zeros(b.T.shape)
                if sample < tuning.moves:
                    gain = np.linalg.solve(r + b.T @ cost @ b, b.T @ cost @ a)
                closed = a - b @ gain
                cost = q + gain.T @ r @ gain + closed.T @ cost @ closed
            margins = 1 - np.abs(np.linalg.eigvals(closed))
        except np.linalg.LinAlgError:
            return np.nan
    return float(margins[np.abs(margins) > _NEUTRAL].min(initial=1.0))
