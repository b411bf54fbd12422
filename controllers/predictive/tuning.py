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


@dataclass(frozen=True, eq=False)
class Tuning:
    """Every number of the cost."""

    horizon: int
    moves: int
    tracking: Array
    """A weight for each of `Task.controlled`."""
    move: Array
    natural_move: Array
    """The default of `move`: a weight at which moves cost a little beside their effect."""
    limit_weights: Array
    """The quadratic weight of each measurement's limits."""
    limits: tuple[OutputLimit, ...]
    terminal: float
    rest: Array
    """For each state, the factor on its last change that enters the terminal cost."""
    typical_cost: float
    """The cost of a sample in which every input has been off by its typical size."""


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
    layers: Mapping[str, Layer | Sequence[Layer]] | None = None,
    terminal: float = 0.0,
) -> Tuning:
    """Return the tuning that these options and the plant's step responses give."""
    x_gain, y_gain = (each[:, : len(task.actuate)] for each in gains(plant.tangent, horizon))
    u_size = plant.sizes.u[: len(task.actuate)]
    reach = np.linalg.norm(y_gain * u_size, axis=1)
    size = np.where(reach > 0, reach, plant.sizes.y)
    tracking = _tracking(task, weights)

    default = _LIMIT_FACTOR * ((tracking * size**2).max() or size.min() ** 2) / size**2
    quadratic = _filled("limit_weights", limit_weights, task.measure, default)
    limits = _output_limits(task, quadratic, limit_linear_weights, layers)
    concern = tracking if tracking.any() else _concern(limits, size)
    typical_cost = float(concern @ size**2)

    # Moves are weighed against the output that answers least: it must not be given up for them.
    level = min(typical_cost, concern.max() * size[concern > 0].min() ** 2)
    share = np.sum((y_gain * u_size / size[:, None])[concern > 0] ** 2, axis=0)
    natural = _MOVE_SHARE * level * np.maximum(share, 1e-4) / u_size**2
    move = _filled("move_weights", move_weights, task.actuate, natural)
    return Tuning(
        horizon=horizon,
        moves=moves,
        tracking=tracking[[task.measure.index(name) for name in task.controlled]],
        move=np.maximum(move, _LEAST_MOVE_WEIGHT * natural),
        natural_move=natural,
        limit_weights=quadratic,
        limits=limits,
        terminal=terminal,
        rest=np.sqrt(level)
        * _rest(plant, np.linalg.norm(x_gain * u_size, axis=1), concern, horizon),
        typical_cost=typical_cost,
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


def _output_limits(
    task: Task,
    weights: Array,
    linear_weights: Weights,
    layers: Mapping[str, Layer | Sequence[Layer]] | None,
) -> tuple[OutputLimit, ...]:
    linear = by_name("limit_linear_weights", linear_weights, task.measure)
    tiers = by_name("layers", layers, task.measure)
    limits = []
    for index, name in enumerate(task.measure):
        weight = float(weights[index])
        bounds = float(task.y_min[index]), float(task.y_max[index])
        if np.isfinite(bounds).any() and name not in (*task.actuate, *task.disturbances):
            limits.append(OutputLimit(index, *bounds, weight, linear.get(name, 0.0)))
        more = tiers.get(name, ())
        for layer in [more] if isinstance(more, Layer) else more:
            own = weight if layer.weight is None else layer.weight
            limits.append(OutputLimit(index, layer.min, layer.max, own, layer.linear_weight))
    return tuple(each for each in limits if each.weight or each.linear_weight)


def _concern(limits: Sequence[OutputLimit], size: Array) -> Array:
    """Return what stands in for the tracking weights where nothing is tracked."""
    concern = np.zeros(len(size))
    for limit in limits:
        concern[limit.index] += (limit.weight + limit.linear_weight / size[limit.index]) / 100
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
