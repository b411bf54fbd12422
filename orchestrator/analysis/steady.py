"""Steady states."""

import warnings
from collections.abc import Iterator

import numpy as np

from orchestrator.analysis.field import Field
from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.newton import Equations, solve

_SETTLING_STEPS = 3000


def rest(field: Field, u: Array, guess: Array | None = None) -> Array | None:
    """Return the state at which the plant rests under `u`, stable or not; None if none is found.

    Of several it is the one near the start, or else the one that the plant moves to.
    """
    n = len(field.states)
    start = field.x_start if guess is None else guess
    equations = Equations(
        lambda x: field.values(x, u)[:n],
        lambda x: field.slopes(x, u)[:n, :n],
        lambda x: np.abs(field.slopes(x, u)[:n, n:]) @ np.abs(u),
        typical_states(field),
        conserving=True,
        tolerance=field.tolerance,
    )
    for point in _guesses(equations, start):
        x = solve(equations, point)
        if x is not None and admissible(field, x):
            return x
    return None


def typical_states(field: Field) -> Array:
    """Return the size of each state: that of its start, or else its nominal value."""
    return np.where(field.x_start != 0, np.abs(field.x_start), field.x_nominal)


def admissible(field: Field, x: Array) -> bool:
    """Say whether the states keep to the `min` and `max` that the model declares."""
    slack = 1e-9 * typical_states(field)
    return bool(np.all((x >= field.x_min - slack) & (x <= field.x_max + slack)))


def _guesses(equations: Equations, start: Array) -> Iterator[Array]:
    """Yield the start, then points along the plant's own motion, then points around the start."""
    from scipy.integrate import LSODA

    yield start
    if not len(start):
        return
    motion = LSODA(
        lambda _, x: equations.residual(x),
        0.0,
        start,
        1e12,
        rtol=1e-6,
        atol=1e-9 * equations.typical,
    )
    for count in range(1, _SETTLING_STEPS + 1):
        with warnings.catch_warnings(action="ignore"):
            motion.step()
        if motion.status == "failed" or not np.all(np.abs(motion.y) < 1e9 * equations.typical):
            break
        if motion.status == "finished" or count in (30, 100, 300, 1000, _SETTLING_STEPS):
            yield motion.y.copy()
        if motion.status == "finished":
            break
    for shift in (0.1, -0.1, 1.0, -1.0):
        yield start + shift * equations.typical
