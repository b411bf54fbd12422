"""Integrating disturbances: where they enter, and how fast they are taken to change.

With as many of them as sensors, all told apart at rest, the estimate explains every steady
measurement exactly, and a controller that uses it leaves no offset.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.sizes import Array, step_response
from .estimator import sensors_of

DisturbanceModel = Literal["auto", "input", "output", "none"]

WINDOW = 10
"""The samples over which a disturbance's effect is judged."""
_DISTINCT = 1e-9
_MOST_CHANGE = 0.05
"""The largest change per sample that is put down to a disturbance, relative to its size."""


@dataclass(frozen=True, eq=False)
class Entries:
    """Signals that add `state @ signal` to the next state and `output @ signal` to the sensors."""

    names: tuple[str, ...]
    state: Array
    output: Array
    sizes: Array

    def pick(self, columns: Sequence[int]) -> "Entries":
        """Return some of the signals."""
        names, chosen = tuple(self.names[i] for i in columns), list(columns)
        return Entries(names, self.state[:, chosen], self.output[:, chosen], self.sizes[chosen])

    def without(self, names: Sequence[str]) -> "Entries":
        """Return all signals but these."""
        return self.pick([i for i, name in enumerate(self.names) if name not in names])

    def __add__(self, other: "Entries") -> "Entries":
        return Entries(
            self.names + other.names,
            np.hstack([self.state, other.state]),
            np.hstack([self.output, other.output]),
            np.concatenate([self.sizes, other.sizes]),
        )


def at_inputs(task: Task, plant: SampledPlant) -> Entries:
    """Return a signal added to each input."""
    model = plant.tangent
    return Entries(model.inputs, model.b, model.d[sensors_of(task)], plant.sizes.u)


def at_states(task: Task, plant: SampledPlant) -> Entries:
    """Return a signal added to each state, once a sample."""
    count = len(plant.x_start)
    unseen = np.zeros((len(sensors_of(task)), count))
    return Entries(plant.tangent.states, np.eye(count), unseen, plant.sizes.x)


def at_outputs(task: Task, plant: SampledPlant) -> Entries:
    """Return a signal added to each sensor."""
    sensors = sensors_of(task)
    names = tuple(task.measure[i] for i in sensors)
    unfelt = np.zeros((len(plant.x_start), len(sensors)))
    return Entries(names, unfelt, np.eye(len(sensors)), plant.sizes.y[sensors])


def effect(task: Task, plant: SampledPlant, entries: Entries) -> Array:
    """Return the sensors' answer to a step of each signal: (samples, sensors, signals)."""
    model = plant.tangent
    states = step_response(model.a, entries.state, max(WINDOW, min(len(model.a), 5 * WINDOW)))
    return model.c[sensors_of(task)] @ states + entries.output


def integrating(task: Task, plant: SampledPlant, kind: DisturbanceModel) -> Entries:
    """Return the disturbances of a kind, or refuse those that the sensors cannot tell apart."""
    inputs = at_inputs(task, plant).pick(range(len(task.actuate)))
    outputs = at_outputs(task, plant)
    if kind == "none":
        return inputs.pick([])
    if kind == "auto":
        # A disturbed state keeps the estimate true to the sensors, so it beats a sensor's bias.
        states = at_states(task, plant).without(plant.learnt.names)
        return _distinct(task, plant, [(inputs, 0.05), (states, 1e-3), (outputs, _DISTINCT)])
    wanted = inputs if kind == "input" else outputs
    found = _distinct(task, plant, [(wanted, _DISTINCT)]).names
    if hidden := [name for name in wanted.names if name not in found]:
        raise InputError(
            f"with a disturbance at each {kind} the model is not detectable: at rest, the one at "
            f"{hidden[0]} cannot be told from the others or from an integrating state.",
            place="kalman.disturbances",
            fix='Use "auto", which picks as many as the measurements can tell apart.',
        )
    return wanted


def _distinct(task: Task, plant: SampledPlant, tiers: Sequence[tuple[Entries, float]]) -> Entries:
    """Pick, tier by tier, the signals that add most to the rank of [A - I, E; C, G]."""
    model, sensors = plant.tangent, sensors_of(task)
    rows = np.concatenate([plant.sizes.x, plant.sizes.y[sensors]])[:, None]
    at_rest = np.vstack([model.a - np.eye(len(model.a)), model.c[sensors]]) * plant.sizes.x / rows
    left, values, _ = np.linalg.svd(at_rest)
    unexplained = left[:, np.count_nonzero(values > 1e-12) :]
    chosen = tiers[0][0].pick([])
    for entries, least in tiers:
        entries = entries.pick(
            np.flatnonzero(effect(task, plant, entries).any(axis=(0, 1))).tolist()
        )
        columns = np.vstack([entries.state, entries.output]) / rows
        columns /= np.linalg.norm(columns, axis=0)
        picked: list[int] = []
        while entries.names and len(chosen.names) + len(picked) < len(sensors):
            news = unexplained.T @ columns
            best = int(np.argmax(np.linalg.norm(news, axis=0).round(9)))
            if np.linalg.norm(news[:, best]) <= least:
                break
            picked.append(best)
            unexplained = unexplained @ np.linalg.svd(news[:, [best]])[0][:, 1:]
        chosen += _renamed(entries.pick(sorted(picked)), chosen.names)
    return chosen


def _renamed(entries: Entries, taken: Sequence[str]) -> Entries:
    names = tuple(f"{name}.sensor" if name in taken else name for name in entries.names)
    return Entries(names, entries.state, entries.output, entries.sizes)


def drift_covariance(task: Task, plant: SampledPlant, entries: Entries, noise: Array) -> Array:
    """Return the covariance of the disturbances' change in a sample.

    In every direction, one such change shows in the sensors about as much as their noise does.
    So the filter settles in about `WINDOW` samples, whatever the units.
    """
    seen = effect(task, plant, entries) * entries.sizes / noise[:, None]
    stacked = seen.reshape(len(seen) * len(noise), len(entries.names)) / np.sqrt(len(seen))
    _, strengths, directions = np.linalg.svd(stacked, full_matrices=False)
    root = entries.sizes[:, None] * directions.T / np.maximum(2 * strengths, 1 / _MOST_CHANGE)
    return root @ root.T
