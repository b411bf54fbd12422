"""The sampled plant of a linear model."""

from dataclasses import replace

import numpy as np
from casadi import DM, SX, Function, sparsify

from orchestrator import InputError, Task
from orchestrator.analysis import LinearModel, linearise
from orchestrator.model import dynamics

from ..symbolic import dense_function
from .dead_time import with_dead_times
from .learning import Learnt
from .operating_point import at_setpoints, without_constants
from .plant import SampledPlant, require_few_states
from .relaxed import relaxed_dynamics
from .sizes import Array, typical_sizes


def linear_plant(
    task: Task, model: LinearModel | None = None, *, follows_setpoints: bool = False
) -> SampledPlant:
    """Return `model`, or else the task's linearisation, at the loop's period.

    With `follows_setpoints`, that is taken at the setpoints if the plant is far different there.
    """
    if model is None:
        return task.shared(
            (linear_plant, follows_setpoints), lambda: _linearised(task, follows_setpoints)
        )
    model = model.select(inputs=(*task.actuate, *task.disturbances), outputs=task.measure)
    return _sampled(task, model, model.x0)


def learning_linear_plant(task: Task, learnt: Learnt) -> SampledPlant:
    """Return the linearisation in which these parameters are states too."""
    inputs, count = (*task.actuate, *task.disturbances), len(learnt.names)
    wide = dynamics(task.model, (*inputs, *learnt.names), task.measure, task.start_time)
    model = linearise(relaxed_dynamics(task, wide), task.start_time)
    given, values = model.select(inputs), model.u0[-count:]
    model = replace(
        given,
        a=np.pad(np.hstack([model.a, model.b[:, -count:]]), ((0, count), (0, 0))),
        b=np.pad(given.b, ((0, count), (0, 0))),
        c=np.hstack([model.c, model.d[:, -count:]]),
        states=(*model.states, *learnt.names),
        x0=np.append(model.x0, values),
        drift=np.pad(model.drift, (0, count)),
    )
    return replace(_sampled(task, model, np.append(wide.x_start, values)), learnt=learnt)


def _linearised(task: Task, follows_setpoints: bool) -> SampledPlant:
    """Return the linearisation, from the state that the plant starts in, steady or not."""
    try:
        own = task.dynamics
    except InputError:  # an FMU with no source
        return _sampled(task, *without_constants(task.linear, task.linear.x0))
    model = linearise(relaxed_dynamics(task, own), task.start_time) if task.whole else task.linear
    same = tuple(state.name for state in own.states) == model.states
    if follows_setpoints and same:
        model = at_setpoints(task, model) or model
    return _sampled(task, *without_constants(model, own.x_start if same else model.x0))


def _sampled(task: Task, model: LinearModel, x_start: Array) -> SampledPlant:
    require_few_states(len(model.states))
    given, model = model, model.discretise(task.period)
    y_start = model.y0 + model.c @ (x_start - model.x0)
    sizes = typical_sizes(task, model, np.abs(x_start), model.u0, y_start)
    plant = SampledPlant(_observe(model), model, x_start, model.u0, sizes)
    return with_dead_times(task, plant, given)


def _observe(model: LinearModel) -> Function:
    t, x, u = SX.sym("t"), SX.sym("x", len(model.x0)), SX.sym("u", len(model.u0))
    c, d = sparsify(DM(model.c)), sparsify(DM(model.d))
    return dense_function(
        "observe", [t, x, u], [c @ (x - model.x0) + d @ (u - model.u0) + model.y0]
    )
