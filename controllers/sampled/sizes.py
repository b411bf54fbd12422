"""How large a plant's signals are, so that tolerances and defaults do not depend on units."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator import Task
from orchestrator.analysis import LinearModel

Array = NDArray[np.float64]

_WINDOW = 20
_ROUNDING = 1e-12
_UNLIMITED = 1e15
"""Limits from this size on are a way to write "none"."""


@dataclass(frozen=True, eq=False)
class Sizes:
    """A positive, typical magnitude for each state, input and output."""

    x: Array
    u: Array
    y: Array


def spectral_radius(a: Array) -> float:
    """Return the factor by which the least stable mode grows in a sample."""
    return float(np.abs(np.linalg.eigvals(a)).max(initial=0.0))


def power_of_two(sizes: Array) -> Array:
    """Return the nearest powers of two. They seldom change, and scaling by them is exact."""
    return np.exp2(np.round(np.log2(sizes)))


def step_response(a: Array, b: Array, samples: int) -> Array:
    """Return the states after unit steps, (samples, states, inputs), with any growth taken out."""
    tamed = _without_growth(a)
    states = np.empty((samples, *b.shape))
    state = np.zeros_like(b)
    for sample in range(samples):
        states[sample] = state = tamed @ state + b
    return states


def _without_growth(a: Array) -> Array:
    """Return the matrix with each growing mode made neutral, and the other modes as they are."""
    from scipy.linalg import eig

    if (radius := spectral_radius(a)) < 1 + 1e-6:
        return a
    values, left, right = eig(a, left=True)
    growing = np.abs(values) > 1 + 1e-6
    values, left, right = values[growing], left[:, growing].conj().T, right[:, growing]
    overlap = np.sum(left * right.T, axis=1)
    if np.abs(overlap).min() < 1e-12:
        return a / radius
    tamed = a - ((right * (values - values / np.abs(values)) / overlap) @ left).real
    # A repeated mode has no projection of its own, and then all modes are slowed alike.
    return tamed if spectral_radius(tamed) < 1 + 1e-3 else a / radius


def gains(model: LinearModel, samples: int) -> tuple[Array, Array]:
    """Return the root mean square of the step responses: (states, inputs), (outputs, inputs)."""
    states = step_response(model.a, model.b, samples)
    outputs = model.c @ states + model.d
    return np.sqrt(np.mean(states**2, axis=0)), np.sqrt(np.mean(outputs**2, axis=0))


def declared_input_sizes(task: Task, u_start: Array) -> Array:
    """Return what the study tells of the size of each input; 0 where it tells nothing."""
    size = np.abs(u_start)
    bounds = np.abs([task.u_min, task.u_max, 10 * task.max_move, u_start[: len(task.actuate)]])
    known = np.where(bounds < _UNLIMITED, bounds, 0.0).max(axis=0)
    span = task.u_max - task.u_min
    size[: len(known)] = np.where((span > 0) & (span < _UNLIMITED), span, known)
    return size


def typical_sizes(
    task: Task, model: LinearModel, x_known: Array, u_start: Array, y_start: Array
) -> Sizes:
    """Return sizes from the start, the limits and the setpoints, linked by the model's gains."""
    x_gain, y_gain = gains(model, max(_WINDOW, len(model.a)))
    declared, y = declared_input_sizes(task, u_start), np.abs(y_start)
    # An output that starts at zero may do so only up to rounding.
    y = np.where(y > _ROUNDING * y_gain @ np.where(declared > 0, declared, 1.0), y, 0.0)
    travel = np.zeros(len(y))
    if model.outputs == task.measure:
        setpoints = task.setpoints(np.linspace(task.start_time, task.stop_time, 101))
        y = np.fmax.reduce([y, 100 * task.noise, *np.abs(setpoints)])
        travel = np.fmax.reduce([travel, *np.abs(setpoints - y_start)])
    u = _input_sizes(declared, y, y_gain)
    sources = [x_known, np.abs(model.x0), 0.1 * x_gain @ u, _state_travel(model.c, travel)]
    x = _positive(np.max(sources, axis=0))
    y = np.maximum(y, 0.1 * y_gain @ u)
    return Sizes(x, u, _positive(np.where(y > 0, y, np.abs(model.c) @ x)))


def _state_travel(c: Array, travel: Array) -> Array:
    """Return how far each state must go to take along the outputs that depend on it alone."""
    alone = (c != 0) & (np.count_nonzero(c, axis=1) == 1)[:, None]
    needed = np.divide(travel[:, None], np.abs(c), out=np.zeros(c.shape), where=alone)
    return needed.max(axis=0, initial=0.0)


def _input_sizes(declared: Array, y: Array, gain: Array) -> Array:
    """Fill in the sizes that are unknown, and cut down limits far wider than the outputs need."""
    known = (gain > 0) & (y[:, None] > 0)
    needed = np.divide(y[:, None], gain, out=np.full(gain.shape, np.nan), where=known)
    least = np.fmin.reduce(needed, axis=0, initial=np.nan)
    most = np.fmax.reduce(needed, axis=0, initial=np.nan)
    return _positive(np.where(declared > 0, np.fmin(declared, 100 * most), least))


def _positive(sizes: Array) -> Array:
    return np.where(sizes > 0, sizes, 1.0)
