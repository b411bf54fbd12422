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
from ..symbolic import portable
from .dead_time import with_dead_times
from .flow import Flow
from .plant import SampledPlant, require_few_states
from .relaxed import relaxed_dynamics
from .roots import with_finite_roots
from .sizes import Array, Sizes, declared_input_sizes, typical_sizes

_ROUNDING = 1e-12


def nonlinear_plant(task: Task, dynamics: Dynamics, x_size: Array | None = None) -> SampledPlant:
    """Return the dynamics at the loop's period. `x_size` overrides the states' typical sizes."""
    require_few_states(len(dynamics.states))
    dynamics, time = relaxed_dynamics(task, dynamics), np.array([task.start_time])
    x_known = np.maximum(np.abs(dynamics.x_start), _nominals(dynamics.states))
    u_known = np.maximum(declared_input_sizes(task, dynamics.u_start), _nominals(dynamics.inputs))

    # Sizes come from a linear model, and that from a first integration with guessed sizes.
    guesses = [np.where(known > _ROUNDING, known, 1.0) for known in (x_known, u_known)]
    point = time, dynamics.x_start, _typical_input(task, dynamics.u_start, u_known)
    rough = _smoothed(dynamics, point, np.concatenate(guesses))
    point = time, point[1], _acting_input(task, rough, point, guesses[1])
    advance = Flow(rough.derivatives, task.period, *guesses).advance(portable, *point)
    # A period later, fast modes have settled and no tank is empty.
    if (later := _reached(advance, *point)) is not None:
        point = time + task.period, later, point[2]
    continuous = tangent_at(rough, *point)
    tangent = continuous.discretise(task.period)
    y_start = rough.observe(time, dynamics.x_start, dynamics.u_start).full().ravel()
    sizes = typical_sizes(task, tangent, x_known, dynamics.u_start, y_start)
    sizes = replace(sizes, x=_perturbed_sizes(advance, point, sizes) if x_size is None else x_size)

    smooth = _smoothed(dynamics, point, np.concatenate([sizes.x, sizes.u]))
    starts = dynamics.x_start, dynamics.u_start
    plant = SampledPlant(
        smooth.observe, tangent, *starts, sizes, smooth.derivatives, time=point[0].item()
    )
    return with_dead_times(task, plant, continuous)


def tangent_at(dynamics: Dynamics, time: Array | float, x: Array, u: Array) -> LinearModel:
    """Return the continuous linear model at a point, which need not be steady."""
    symbols = dynamics.derivatives.sx_in()
    values = ca.vertcat(dynamics.derivatives(*symbols), dynamics.observe(*symbols))
    linearised = Function(
        "tangent", symbols, [values, ca.jacobian(values, ca.vertcat(*symbols[1:]))]
    )
    value, jacobian = (each.full() for each in linearised(time, x, u))
    states, inputs, outputs = (
        tuple(each.name for each in group)
        for group in (dynamics.states, dynamics.inputs, dynamics.outputs)
    )
    if (undefined := np.flatnonzero(~np.isfinite(value[:, 0] + jacobian.sum(axis=1)))).size:
        name = (*(f"der({state})" for state in states), *outputs)[undefined[0]]
        raise InputError(
            f"the model gives no finite value or slope for {name} at its start.",
            fix="Choose start values at which every equation is defined.",
        )
    n = len(x)
    a, b, c, d = jacobian[:n, :n], jacobian[:n, n:], jacobian[n:, :n], jacobian[n:, n:]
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


def _acting_input(task: Task, dynamics: Dynamics, point: Sequence[Array], size: Array) -> Array:
    """Return the point's inputs, with each actuator that has no effect moved to where it has."""
    symbols = dynamics.derivatives.sx_in()
    values = ca.vertcat(dynamics.derivatives(*symbols), dynamics.observe(*symbols))
    effects = Function("effects", symbols, [ca.sum1(ca.fabs(ca.jacobian(values, symbols[2])))])
    time, x, u = point
    for index in range(len(task.actuate)):
        for share in (0, 0.25, -0.25, 0.5, -0.5, 0.75, -0.75, 1, -1, 3, -3, 10, -10):
            trial = u.copy()
            if share:
                level = u[index] + share * size[index]
                trial[index] = np.clip(level, task.u_min[index], task.u_max[index])
            if 0 < float(effects(time, x, trial)[index]) < np.inf:
                u = trial
                break
    return u


def _smoothed(dynamics: Dynamics, point: Sequence[Array], sizes: Array) -> Dynamics:
    return replace(
        dynamics,
        derivatives=with_finite_roots(dynamics.derivatives, point, sizes),
        observe=with_finite_roots(dynamics.observe, point, sizes),
    )


def _reached(advance: Function, time: Array, x: Array, u: Array) -> Array | None:
    with suppress(EvaluationError):
        following = Runner(advance)(time, x, u)[0]
        if np.isfinite(following).all():
            return following.copy()
    return None


def _perturbed_sizes(advance: Function, point: Sequence[Array], sizes: Sizes) -> Array:
    """Return the states' sizes, raised where a perturbation moves a state more than is linear.

    A state that is driven by a product of small signals, or by a difference of equal ones, would
    otherwise get the size of a rounding error.
    """
    time, x, u = point
    uneven = 0.01 * (2 + np.cos(np.arange(len(x) + len(u))))
    perturbed = _reached(
        advance, time, x + uneven[: len(x)] * sizes.x, u + uneven[len(x) :] * sizes.u
    )
    return sizes.x if perturbed is None else np.maximum(sizes.x, np.abs(perturbed) / 2)
