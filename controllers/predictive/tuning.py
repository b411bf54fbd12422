"""The weights of the cost: those that the user gave, and defaults that suit the plant's units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Annotated, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from orchestrator import InputError, Task, suggest

from ..sampled import SampledPlant
from ..sampled.sizes import Array, gains

T = TypeVar("T")
Weight = Annotated[float, Field(ge=0, le=1e100, allow_inf_nan=False)]
Weights = dict[str, Weight] | None

_MOVE_SHARE = 0.1
_ECONOMIC_MOVE_SHARE = 1e-3
"""With only a cost to minimise, the move weight just picks the calmest of the best plans."""
_SWITCH_SHARE = 0.01
"""A whole actuator must move all the time, so its moves are that much cheaper by default."""
_LIMIT_FACTOR = 1000.0
_LEAST_MOVE_WEIGHT = 1e-9
"""Relative to the default. It picks the smallest moves among plans that are equally good."""


class Layer(BaseModel):
    """One more pair of soft limits on an output."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    min: float = -inf
    max: float = inf
    weight: Weight | None = None
    linear_weight: Weight = 0.0

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if not (self.min <= self.max and np.isfinite([self.min, self.max]).any()):
            raise ValueError("a layer needs a min or a max, and no min above its max")
        return self


@dataclass(frozen=True)
class OutputLimit:
    """Soft limits on the measurement at `index`."""

    index: int
    minimum: float
    maximum: float
    weight: float
    linear_weight: float
    """Infinite for an exact penalty."""
    size: float
    is_layer: bool = False


@dataclass(frozen=True, eq=False)
class Tuning:
    """Every number of the cost."""

    horizon: int
    moves: int
    tracking: Array
    """A weight for each of `Task.controlled`."""
    move: Array
    input: Array | None
    """The weight of each actuator's distance from its start value."""
    cost_weight: float
    sizes: Array
    """How far the actuators typically move each measurement."""
    limit_weights: Array
    """The quadratic weight of each measurement's limits."""
    limits: tuple[OutputLimit, ...]
    terminal: float
    rest: Array
    """For each state, the factor on its last change that enters the terminal cost."""
    typical_cost: float
    """The cost of a sample in which every input has been off by its typical size."""
    calm: Array | None = None
    """The weight of each state's change in a sample."""
    tail: Array | None = None
    """L, where |L (the state's last change, the last errors)|^2 is the cost beyond the horizon."""


def by_name(option: str, table: Mapping[str, T] | None, known: Sequence[str]) -> dict[str, T]:
    """Return an option's table, or refuse a name in it that is not known."""
    for name in table or ():
        if name not in known:
            raise InputError(
                f'"{name}" is not a name that this option takes.',
                place=option,
                fix=suggest(name, known) or "The loop has no such variable.",
            )
    return dict(table or {})


def tune(
    task: Task,
    plant: SampledPlant,
    *,
    horizon: int,
    moves: int,
    weights: Weights,
    move_weights: Weights,
    limit_weights: Weights,
    limit_linear_weights: Weights,
    input_weights: Weights = None,
    cost_weight: float = 1.0,
    layers: Mapping[str, Layer | Sequence[Layer]] | None = None,
    terminal: float = 0.0,
) -> Tuning:
    """Return the tuning that these options and the plant's step responses give."""
    x_gain, y_gain = (each[:, : len(task.actuate)] for each in gains(plant.tangent, horizon))
    u_size = plant.sizes.u[: len(task.actuate)]
    reach = np.linalg.norm(y_gain * u_size, axis=1)
    size = np.where(reach > 0, reach, plant.sizes.y)
    tracking = _tracking(task, weights)

    inputs = _filled("input_weights", input_weights, task.actuate, np.zeros(len(u_size)))
    spent = cost_weight * _typical_expense(task, plant, size, horizon) + float(inputs @ u_size**2)

    default = _LIMIT_FACTOR * (max((tracking * size**2).max(), spent) or size.min() ** 2) / size**2
    quadratic = _filled("limit_weights", limit_weights, task.measure, default)
    # A limit that the user has given no weight is kept exactly, wherever it can be.
    exact = np.array([0.0 if name in (limit_weights or ()) else inf for name in task.measure])
    linear = _filled("limit_linear_weights", limit_linear_weights, task.measure, exact)
    limits = _output_limits(task, quadratic, linear, size, layers)
    concern = tracking if tracking.any() else _concern(limits, size)
    typical_cost = float(concern @ size**2)

    # Moves are weighed against the output that answers least: it must not be given up for them.
    level = min(typical_cost, concern.max() * size[concern > 0].min() ** 2)
    share = np.sum((y_gain * u_size / size[:, None])[concern > 0] ** 2, axis=0)
    natural = _MOVE_SHARE * level * np.maximum(share, 1e-4) / u_size**2
    if spent and not tracking.any():
        typical_cost, level, natural = 0.0, spent, _ECONOMIC_MOVE_SHARE * spent / u_size**2
    natural = natural * np.where(np.isin(task.actuate, task.whole), _SWITCH_SHARE, 1)
    move = _filled("move_weights", move_weights, task.actuate, natural)
    return Tuning(
        horizon=horizon,
        moves=moves,
        tracking=tracking[[task.measure.index(name) for name in task.controlled]],
        move=np.maximum(move, _LEAST_MOVE_WEIGHT * natural),
        input=inputs if input_weights else None,
        cost_weight=cost_weight,
        sizes=size,
        limit_weights=quadratic,
        limits=limits,
        terminal=terminal,
        rest=np.sqrt(level)
        * _rest(plant, np.linalg.norm(x_gain * u_size, axis=1), concern, horizon),
        typical_cost=typical_cost + spent,
    )


def _filled(option: str, table: Weights, names: Sequence[str], default: Array) -> Array:
    given = by_name(option, table, names)
    return np.array([given.get(name, value) for name, value in zip(names, default, strict=True)])


def _tracking(task: Task, weights: Weights) -> Array:
    given = by_name("weights", weights, task.measure)
    for name, weight in given.items():
        if weight and name not in task.controlled:
            raise InputError(
                f'"{name}" has a weight, but no setpoint.',
                place="weights",
                fix=f"Give it one in loops.{task.name}.setpoints, or remove the weight.",
            )
    return np.array([given.get(name, float(name in task.controlled)) for name in task.measure])


def _typical_expense(task: Task, plant: SampledPlant, size: Array, horizon: int) -> float:
    """Return by how much the loop's costs change in a sample, as each variable does by its size."""
    nu, times = len(task.actuate), np.linspace(task.start_time, task.stop_time, 101)
    point = np.concatenate([plant.tangent.y0, plant.tangent.u0[:nu]])
    steps = np.diag(np.concatenate([size, plant.sizes.u[:nu]]))
    total = 0.0
    for cost, share in ((task.cost, 1.0), (task.final_cost, 1 / (task.period * horizon))):
        if cost is None:
            continue
        signals = task.signal_values(times).T
        points = np.vstack([point, point + steps, point - steps])
        values = np.array([cost(times[None], p[:-nu], p[-nu:], signals).full()[0] for p in points])
        changes = np.nan_to_num(np.abs(values[1:] - values[0]), posinf=0.0).max(axis=1)
        total += share * changes.reshape(2, -1).max(axis=0).sum()
    return float(total)


def _output_limits(
    task: Task,
    weights: Array,
    linear_weights: Array,
    sizes: Array,
    layers: Mapping[str, Layer | Sequence[Layer]] | None,
) -> tuple[OutputLimit, ...]:
    tiers = by_name("layers", layers, task.measure)
    limits = []
    for index, name in enumerate(task.measure):
        weight, linear, size = (float(each[index]) for each in (weights, linear_weights, sizes))
        bounds = float(task.y_min[index]), float(task.y_max[index])
        is_limited = np.isfinite(bounds).any() or name in task.varying_limits
        if is_limited and name not in (*task.actuate, *task.disturbances):
            limits.append(OutputLimit(index, *bounds, weight, linear, size))
        more = tiers.get(name, ())
        for layer in [more] if isinstance(more, Layer) else more:
            own = weight if layer.weight is None else layer.weight
            bounds = layer.min, layer.max
            limits.append(
                OutputLimit(index, *bounds, own, layer.linear_weight, size, is_layer=True)
            )
    return tuple(each for each in limits if each.weight or each.linear_weight)


def _concern(limits: Sequence[OutputLimit], size: Array) -> Array:
    """Return what stands in for the tracking weights where nothing is tracked."""
    concern = np.zeros(len(size))
    for limit in limits:
        linear = limit.linear_weight if limit.linear_weight < inf else 0.0
        concern[limit.index] += (limit.weight + linear / limit.size) / 100
    return concern if concern.any() else 1 / size**2


def _rest(plant: SampledPlant, reach: Array, concern: Array, horizon: int) -> Array:
    """Return the factors that turn a sample's change into the way still to go, in typical sizes.

    States that no input moves, or that no output of concern depends on, need not come to rest.
    """
    a = plant.tangent.a
    matters = plant.tangent.c[concern > 0].any(axis=0)
    for _ in range(len(a)):
        matters = matters | a[matters].any(axis=0)
    samples = 1 / np.maximum(np.abs(1 - np.diag(a)), 1 / horizon)
    return np.divide(samples, reach, out=np.zeros(len(a)), where=matters & (reach > 0))
