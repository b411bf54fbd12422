"""The sampled plant of a differential equation."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import casadi as ca
import numpy as np
from casadi import Function

from orchestrator import InputError, Task
from orchestrator.analysis import LinearModel
from orchestrator.model import Dynamics, Variable

from ..runner import EvaluationError, Runner
from ..symbolic import Kernel, portable
from .flow import Flow
from .plant import SampledPlant, require_few_states
from .roots import with_finite_roots
from .sizes import Array, declared_input_sizes, typical_sizes


def nonlinear_plant(
    task: Task, dynamics: Dynamics, kernel: Kernel = portable, x_size: Array | None = None
) -> SampledPlant:
    """Return the dynamics at the loop's period. `x_size` overrides the states' typical sizes."""
    require_few_states(len(dynamics.states))
    time = np.array([task.start_time])
    x_known = np.maximum(np.abs(dynamics.x_start), _nominals(dynamics.states))
    u_known = np.maximum(declared_input_sizes(task, dynamics.u_start), _nominals(dynamics.inputs))

    # Sizes come from a linear model, and that from a first integration with guessed sizes.
    guesses = np.where(x_known > 0, x_known, 1.0), np.where(u_known > 0, u_known, 1.0)
    point = time, dynamics.x_start, _typical_input(task, dynamics.u_start, u_known)
    rough = _smoothed(dynamics, point, np.concatenate(guesses))
    point = _one_sample_on(Flow(rough.derivatives, task.period, *guesses), point)
    tangent = tangent_at(rough, *point).discretise(task.period)
    y_start = rough.observe(time, dynamics.x_start, dynamics.u_start).full().ravel()
    sizes = typical_sizes(task, tangent, x_known, dynamics.u_start, y_start)
    if x_size is not None:
        sizes = replace(sizes, x=x_size)

    smooth = _smoothed(dynamics, point, np.concatenate([sizes.x, sizes.u]))
    advance = Flow(smooth.derivatives, task.period, sizes.x, sizes.u).advance(kernel, *point)
    return SampledPlant(
        advance, smooth.observe, tangent, dynamics.x_start, dynamics.u_start, sizes, False
    )


def tangent_at(dynamics: Dynamics, time: Array | float, x: Array, u: Array) -> LinearModel:
    """Return the continuous linear model at a point, which need not be steady."""
    symbols = dynamics.derivatives.sx_in()
    values = ca.vertcat(dynamics.derivatives(*symbols), dynamics.observe(*symbols))
    linearised = Function(
        "tangent", symbols, [values, ca.jacobian(values, ca.vertcat(*symbols[1:]))]
    )
    value, slope = (each.full() for each in linearised(time, x, u))
    states, inputs, outputs = (
        tuple(each.name for each in group)
        for group in (dynamics.states, dynamics.inputs, dynamics.outputs)
    )
    if (undefined := np.flatnonzero(~np.isfinite(value[:, 0] + slope.sum(axis=1)))).size:
        name = (*(f"der({state})" for state in states), *outputs)[undefined[0]]
        raise InputError(
            f"the model gives no finite value or slope for {name} at its start.",
            fix="Choose start values at which every equation is defined.",
        )
    n = len(x)
    a, b, c, d = slope[:n, :n], slope[:n, n:], slope[n:, :n], slope[n:, n:]
    return LinearModel(a, b, c, d, states, inputs, outputs, x, u, value[n:, 0], value[:n, 0])


def _nominals(variables: Sequence[Variable]) -> Array:
    """Return the declared nominal values; 0 for Modelica's default of 1, which tells nothing."""
    return np.array([0.0 if each.nominal == 1 else abs(each.nominal) for each in variables])


def _typical_input(task: Task, u_start: Array, size: Array) -> Array:
    """Return the start values, moved a little off limits and zero: a shut valve shows no gain."""
    count = len(task.actuate)
    margin = np.minimum(0.05 * size[:count], (task.u_max - task.u_min) / 2)
    moved = np.where(u_start[:count] == 0, 1e-3 * margin, u_start[:count])
    inside = np.clip(moved, task.u_min + margin, task.u_max - margin)
    on_limit = (u_start[:count] <= task.u_min) | (u_start[:count] >= task.u_max)
    return np.concatenate([np.where(on_limit, inside, moved), u_start[count:]])


def _smoothed(dynamics: Dynamics, point: Sequence[Array], sizes: Array) -> Dynamics:
    return replace(
        dynamics,
        derivatives=with_finite_roots(dynamics.derivatives, point, sizes),
        observe=with_finite_roots(dynamics.observe, point, sizes),
    )


def _one_sample_on(flow: Flow, point: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
    """Return the point a period later, where fast modes have settled and no tank is empty."""
    time, _, u = point
    with suppress(EvaluationError):
        following = Runner(flow.advance(portable, *point))(*point)[0]
        if np.isfinite(following).all():
            return time + flow.period, following.copy(), u
    return point
