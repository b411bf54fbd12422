"""The default horizon, from the loop's poles on the linear model."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from orchestrator import Task

from ..sampled import SampledPlant
from ..sampled.sizes import spectral_radius
from .tail import LONG, MAX_STATES, with_tail
from .tuning import Tuning

DEFAULT_HORIZONS = (20, 30, 40, 60, 80, 120, 160, 240)
_LONGEST_ECONOMIC = 120
_NEUTRAL = 1e-6


def first_long_enough(task: Task, plant: SampledPlant, tunings: Iterable[Tuning]) -> Tuning:
    """Return the first tuning that settles at least half as fast as with a far longer horizon.

    An inverse response or a long delay needs more than the usual. If none is long enough,
    return the one that settles fastest. That one, and any for an unstable plant, ends in the cost
    of going on for ever.
    """
    tried = []
    for tuning in tunings:
        if not is_plain(tuning):
            return tuning
        decay, enough = _decay(task, plant, tuning), 0.0
        if len(plant.x_start) <= MAX_STATES and tuning.moves == tuning.horizon:
            long = max(LONG, 4 * tuning.horizon)
            best = _decay(task, plant, replace(tuning, horizon=long, moves=long))
            enough = min(best, best / 2)
        if not decay < enough:
            is_stable = spectral_radius(plant.tangent.a) < 1 + _NEUTRAL
            return tuning if is_stable else with_tail(task, plant, tuning)
        tried.append((decay, tuning))
    return with_tail(task, plant, max(tried, key=lambda each: each[0])[1])


def economic_horizon(plant: SampledPlant) -> int:
    """Return a horizon that covers the plant's slowest decay, for so long is a move felt."""
    sizes = np.abs(np.linalg.eigvals(plant.tangent.a))
    samples = -1 / np.log(sizes[sizes < 1 - _NEUTRAL].max(initial=0.5))
    return next(it for it in DEFAULT_HORIZONS if it >= min(samples, _LONGEST_ECONOMIC))


def is_unstable(task: Task, plant: SampledPlant, tuning: Tuning) -> bool:
    """Return whether the loop diverges where it meets no limit."""
    return is_plain(tuning) and tuning.tail is None and _decay(task, plant, tuning) < 0


def is_plain(tuning: Tuning) -> bool:
    """Return whether the loop's poles follow from the weights of its errors and inputs."""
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
