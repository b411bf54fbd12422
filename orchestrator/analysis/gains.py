"""Steady-state gains and the relative gain array."""

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.modes import integrating_space, rest_point
from orchestrator.analysis.rank import decompose

_CANCELLED = 1e-7


def dc_gain(model: LinearModel) -> Array:
    """Return the gains at rest, (outputs, inputs); ±inf where an output integrates an input."""
    n = len(model.a)
    a = model.a - rest_point(model) * np.eye(n)
    right, left = integrating_space(model.a, model), integrating_space(model.a.T, model).T
    k = min(right.shape[1], len(left))
    right, left = right[:, :k], left[:k]
    # The border takes up the part of each input that drives the integrators.
    bordered = np.block([[a, right], [left, np.zeros((k, k))]])
    solved = decompose(bordered, tolerance=0.0).solve(np.pad(model.b, ((0, k), (0, 0))))
    settled, driven = -solved[:n], right @ solved[n:]
    sizes = np.abs(model.c) @ np.abs(settled) + np.abs(model.d)
    gain = model.c @ settled + model.d
    gain = np.where(np.abs(gain) > 1e-13 * sizes, gain, 0.0)
    terms = np.abs(right) @ np.abs(np.linalg.solve(left @ right, left)) @ np.abs(model.b)
    for _ in range(k):
        ramp = model.c @ driven
        shows = (np.abs(ramp) > _CANCELLED * np.abs(model.c) @ terms) & (abs(model.c) @ terms > 0)
        gain = np.where(shows, np.copysign(np.inf, ramp), gain)
        driven, terms = a @ driven, np.abs(a) @ terms
    return gain


def rga(model: LinearModel) -> Array | None:
    """Return the relative gain array at rest; None if the gains are infinite or singular.

    A plant that is not square takes the pseudo-inverse, and the array then depends on the units.
    """
    gain = dc_gain(model)
    if not (gain.size and np.isfinite(gain).all()):
        return None
    parts = decompose(gain, tolerance=1e-8)
    if parts.rank < min(gain.shape):
        return None
    if gain.shape[0] == gain.shape[1]:
        return gain * parts.solve(np.eye(len(gain))).T + 0.0
    shorter = np.linalg.norm(gain, axis=int(gain.shape[0] < gain.shape[1]), keepdims=True)
    return gain / shorter * np.linalg.pinv(gain / shorter).T + 0.0
