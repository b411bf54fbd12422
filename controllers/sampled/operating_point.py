"""Where a plant is linearised for `mpc`, and which of its states a linear controller needs."""

from dataclasses import replace

import numpy as np

from orchestrator import InputError, Task
from orchestrator.analysis import LinearModel, linearise, steady_state

from .sizes import Array, step_response
from .subsystem import with_states

_SAMPLES = 20
_STILL = 1e-18
"""A state's own rate under which it is what rounding has left of zero."""
_MOST_GAIN_RATIO = 3.0
"""About the gain margin of the default tuning."""


def at_setpoints(task: Task, start: LinearModel) -> LinearModel | None:
    """Return the linearisation where the setpoints are held, if that at the start is far from it.

    A motor at rest in its brushes' voltage drop answers nothing like one that runs.
    """
    if not task.controlled or task.whole or start.period is not None:
        return None
    setpoints = task.setpoints(np.linspace(task.start_time, task.stop_time, 101))
    usual = dict(zip(task.measure, np.median(setpoints, axis=0).tolist(), strict=True))
    count = len(task.actuate)
    try:
        point = steady_state(
            task.dynamics,
            inputs=dict(zip(task.disturbances, start.u0[count:].tolist(), strict=True)),
            outputs={name: usual[name] for name in task.controlled},
            time=task.start_time,
        )
        held = linearise(task.dynamics, task.start_time, at=point)
    except InputError:  # no source, or no such steady state
        return None
    if ((held.u0[:count] < task.u_min) | (held.u0[:count] > task.u_max)).any():
        return None
    before, after = (_response_sizes(task, each) for each in (start, held))
    acts = (before > 0) & (after > 0)
    is_far = np.abs(np.log(after[acts] / before[acts])) > np.log(_MOST_GAIN_RATIO)
    return held if is_far.any() else None


def _response_sizes(task: Task, model: LinearModel) -> Array:
    """Return how far a step of each actuator moves the controlled outputs, in the mean."""
    sampled = model.select(task.actuate, task.controlled).discretise(task.period)
    responses = sampled.c @ step_response(sampled.a, sampled.b, _SAMPLES) + sampled.d
    return np.linalg.norm(responses, axis=(0, 1))


def without_constants(model: LinearModel, x_start: Array) -> tuple[LinearModel, Array]:
    """Return a model and its first state, without the states that nothing moves.

    Library models have many, such as a mass fraction in a volume with no flow.
    """
    change = model.a if model.period is None else model.a - np.eye(len(model.a))
    change = change - np.diag(np.diag(change) * (np.abs(np.diag(change)) < _STILL))
    moves = change.any(axis=1) | model.b.any(axis=1) | (model.drift != 0)
    if moves.all():
        return model, x_start
    kept, away = np.flatnonzero(moves), np.where(moves, 0, x_start - model.x0)
    held = replace(model, y0=model.y0 + model.c @ away, drift=model.drift + change @ away)
    return without_constants(with_states(held, kept.tolist()), x_start[kept])
