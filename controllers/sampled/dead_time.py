"""A sampled plant with the dead times of its actuators, its sensors and its own equations.

Each is a shift register at the end of the state (see `orchestrator.analysis.dead_time`). Plans are
made for the true outputs, and estimates from the late readings.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import casadi as ca
import numpy as np
from casadi import SX, Function

from orchestrator import InputError, Task
from orchestrator.analysis import LinearModel
from orchestrator.analysis.dead_time import DeadTimes, closed, delayed_linear

from ..symbolic import dense_function
from .plant import MAX_STATES, SampledPlant
from .sizes import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class DelayedPlant(SampledPlant):
    """Its states are those of `undelayed` that are `kept`, and then the registers."""

    undelayed: SampledPlant
    kept: list[int]
    sense: Function
    sensed_tangent: LinearModel
    """Like `observe` and `tangent`, for the outputs as late as their sensors give them."""
    unfold: Function
    """From its state to that of `undelayed`, whose lags hold the oldest of their registers."""


def with_dead_times(task: Task, plant: SampledPlant, tangent: LinearModel) -> SampledPlant:
    """Return the plant with the task's dead times. `tangent` is its own, not yet sampled."""
    if not task.is_extended or not (times := _dead_times(task, tangent)):
        return plant
    true, sensed = delayed_linear(tangent, task.period, times)
    if len(true.states) > MAX_STATES:
        raise InputError(
            f"with a state for each sample of dead time the model has {len(true.states):,}, and "
            f"the limit for predicting is {MAX_STATES}.",
            fix=f"Lengthen loops.{task.name}.period.",
        )
    t, x = SX.sym("t"), SX.sym("x", len(tangent.states))

    def equations(state: SX, u: SX) -> tuple[SX, SX]:
        moved = tangent.a @ (state - tangent.x0) + tangent.b @ (u - tangent.u0)
        rates = plant.rates(t, state, u) if plant.rates else moved + tangent.drift
        return rates, plant.observe(t, state, u)

    whole = closed(equations, t, x, tangent, task.period, times)
    registers, kept = whole.registers, whole.kept
    arguments = [t, ca.vertcat(x[kept, 0], registers.states), whole.inputs]

    def function(name: str, values: SX) -> Function:
        return dense_function(name, arguments, [values])

    def linear(model: LinearModel) -> SX:
        c, d = ca.sparsify(ca.DM(model.c)), ca.sparsify(ca.DM(model.d))
        return c @ (arguments[1] - model.x0) + d @ (whole.inputs - model.u0) + model.y0

    owners = [name.rpartition(".past[")[0] for name in registers.names]
    names = (*tangent.outputs, *tangent.inputs, *tangent.states)
    sizes = dict(zip(names, [*plant.sizes.y, *plant.sizes.u, *plant.sizes.x], strict=True))
    first = function("first", registers.at_rest)
    own_start = np.append(plant.x_start[kept], np.zeros(len(owners)))
    oldest = dict(zip(owners, ca.vertsplit(registers.states), strict=True))
    unfolded = [x[i] if i in kept else oldest[name] for i, name in enumerate(tangent.states)]
    changed = {
        "observe": function("observe", whole.outputs if plant.rates else linear(true)),
        "tangent": true,
        "x_start": np.append(
            plant.x_start[kept], first(task.start_time, own_start, plant.u_start).full()
        ),
        "sizes": replace(
            plant.sizes, x=np.append(plant.sizes.x[kept], [sizes[it] for it in owners])
        ),
        "rates": plant.rates and function("rates", whole.rates),
        "shift": plant.rates and function("shift", registers.following),
    }
    return DelayedPlant(
        **{each.name: getattr(plant, each.name) for each in fields(plant)} | changed,
        undelayed=plant,
        kept=kept,
        sense=function("sense", whole.readings if plant.rates else linear(sensed)),
        sensed_tangent=sensed,
        unfold=dense_function("unfold", [arguments[1]], [ca.vertcat(SX(0, 1), *unfolded)]),
    )


def _dead_times(task: Task, model: LinearModel) -> DeadTimes:
    """An expansion's outputs start with the measurements, and it has a lag for each coefficient."""
    inputs = dict(zip(task.actuate, task.u_delay.tolist(), strict=True))
    readings = zip(model.outputs, task.measure, task.y_delay.tolist(), strict=False)
    outputs = {own: delay for own, name, delay in readings if name not in task.disturbances}
    stems = {name: re.sub(r"_c\d+$", "", name) for name in model.states}
    lags = {name: task.plant_delays[it] for name, it in stems.items() if it in task.plant_delays}
    return DeadTimes(inputs, outputs, lags)


def blind_samples(task: Task, plant: SampledPlant) -> int:
    """Return the samples that pass before each actuator has an effect, and each setpoint one."""
    if not isinstance(plant, DelayedPlant):
        return 0
    model, count = plant.tangent, len(task.actuate)
    rows = [i for i, name in enumerate(task.measure) if name not in task.actuate]
    first = np.where(model.d[rows, :count] != 0, 0.0, np.inf)
    reached, links, shown = model.b[:, :count] != 0, 1.0 * (model.a != 0), model.c[rows] != 0
    for sample in range(len(model.a)):
        first = np.minimum(first, np.where(shown @ reached, sample, np.inf))
        reached = links @ reached > 0
    tracked = [task.measure[i] in task.controlled for i in rows]
    waits = np.append(first.min(axis=0, initial=np.inf), first[tracked].min(axis=1))
    return int(waits[np.isfinite(waits)].max(initial=0))


def as_sensed(plant: SampledPlant) -> SampledPlant:
    """Return the plant whose outputs are what its sensors read."""
    if not isinstance(plant, DelayedPlant):
        return plant
    return replace(plant, observe=plant.sense, tangent=plant.sensed_tangent)


def undelayed(plant: SampledPlant) -> SampledPlant:
    """Return the plant as it was before it got its dead times."""
    return plant.undelayed if isinstance(plant, DelayedPlant) else plant


def own_states(plant: SampledPlant, states: Array) -> Array:
    """Return some states of a plant, (points, states), as those of `undelayed(plant)`."""
    return plant.unfold(states.T).full().T if isinstance(plant, DelayedPlant) else states


def across_dead_times(
    mapping: Callable[[SX], SX], source: SampledPlant, target: SampledPlant
) -> Callable[[SX], SX]:
    """Return a map between the states of two undelayed plants as one between the plants' own.

    A register goes to that of its name, or to that of the mean if the target is an expansion.
    """
    if not (isinstance(source, DelayedPlant) and isinstance(target, DelayedPlant)):
        return mapping
    places = {name: index for index, name in enumerate(source.tangent.states)}
    registers = target.tangent.states[len(target.kept) :]
    found = [places.get(it, places.get(it.replace("_c0.past[", ".past["))) for it in registers]

    def mapped(state: SX) -> SX:
        own = mapping(source.unfold(state))[target.kept, 0]
        return ca.vertcat(own, *(0 if index is None else state[index] for index in found))

    return mapped
