"""The Kalman filter's options, and the model of noise that follows from them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from orchestrator import InputError, Task, suggest
from orchestrator.model import dynamics

from ..sampled import SampledPlant
from ..sampled.nonlinear import tangent_at
from ..sampled.sizes import Array
from .disturbances import (
    DisturbanceModel,
    Entries,
    at_inputs,
    at_states,
    drift_covariance,
    effect,
    integrating,
)
from .estimator import sensors_of

Deviation = Annotated[float, Field(ge=0, le=1e100)]
Correlation = Annotated[float, Field(gt=-1, lt=1)]

_EXACT_SENSOR = 3e-4
"""The noise assumed of a sensor that has none, relative to its signal's size."""
_UNKNOWN_START = 0.1
"""The standard deviation of the first state, relative to its size."""
_PARAMETER_DRIFT = 0.03
"""A learnt parameter's change in a sample, by its effect beside the sensors' noise."""
_MOST_DRIFT = 0.01
"""And relative to its standard deviation at the start."""


class KalmanOptions(BaseModel):
    """The table `kalman` of a controller."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    gain: Literal["time-varying", "stationary"] = "time-varying"
    disturbances: DisturbanceModel = "auto"
    adaptation: Annotated[float, Field(gt=0, le=1e6)] = 1.0
    """A factor on the standard deviation of the disturbances' change."""
    process_noise: dict[str, Deviation] | None = None
    """Standard deviations: held over a sample on an input, added once a sample to a state."""
    correlations: dict[str, dict[str, Correlation]] | None = None
    """For a name in `process_noise`, its correlation with the noise of each named sensor."""


@dataclass(frozen=True, eq=False)
class NoiseModel:
    """The plant's state x, joined by signals d that follow d+ = persistence * d + noise.

    Integrating disturbances persist. Process noise that the sensors share, by feedthrough or by
    correlation, is a signal that does not: estimating it is what a cross covariance amounts to.
    """

    signals: Entries
    persistence: Array
    process: Array
    """The covariance added to (x, d) in a sample."""
    sensor: Array
    start: Array
    """The covariance of (x, d) before the first sample."""


def noise_model(task: Task, plant: SampledPlant, options: KalmanOptions) -> NoiseModel:
    """Return the noise model, with defaults that suit the plant's gains and the sensors' noise."""
    from scipy.linalg import block_diag

    sensors = sensors_of(task)
    given = task.noise[sensors]
    noise = np.where(given > 0, given, _EXACT_SENSOR * plant.sizes.y[sensors])
    # Exact sensors can be trusted further than the little noise that they are given.
    felt = np.where(given > 0, noise, 3 * noise)
    lasting = integrating(task, plant, options.disturbances)
    change = options.adaptation**2 * drift_covariance(task, plant, lasting, felt)

    sources = _sources(task, plant, options, felt)
    correlated = noise[:, None] * _correlations(task, sources.names, options)
    seen = Entries(sources.names, sources.state, sources.output + correlated, sources.sizes)
    is_shared = seen.output.any(axis=0)
    shared, private = seen.pick(np.flatnonzero(is_shared).tolist()), seen.state[:, ~is_shared]
    white = np.eye(len(shared.names))
    process, start = private @ private.T, np.diag(_UNKNOWN_START * plant.sizes.x) ** 2
    learnt = np.ix_(plant.learnt_places, plant.learnt_places)
    start[learnt] = plant.learnt.covariance
    process[learnt] += np.diag(_parameter_drifts(task, plant, options, felt)) ** 2
    return NoiseModel(
        signals=lasting + shared,
        persistence=np.repeat([1.0, 0.0], [len(lasting.names), len(shared.names)]),
        process=block_diag(process, change, white),
        sensor=np.diag(noise**2) - correlated @ correlated.T,
        start=block_diag(start, 10 * change, white),
    )


def _parameter_drifts(
    task: Task, plant: SampledPlant, options: KalmanOptions, noise: Array
) -> Array:
    """Return how far each learnt parameter is taken to move in a sample, unless the user says."""
    states, drifts = at_states(task, plant), []
    deviations = np.sqrt(np.diag(plant.learnt.covariance))
    for place, deviation in zip(plant.learnt_places, deviations, strict=True):
        # A jump in a state that stands still acts as a step of a disturbance does.
        impulse = np.diff(effect(task, plant, states.pick([place])), axis=0, prepend=0.0)
        strength = np.sqrt(np.mean(np.sum((impulse[..., 0] / noise) ** 2, axis=1)))
        drift = min(_PARAMETER_DRIFT / max(strength, 1e-300), _MOST_DRIFT * deviation)
        drifts.append(0 if states.names[place] in (options.process_noise or ()) else drift)
    return options.adaptation * np.array(drifts)


def _sources(task: Task, plant: SampledPlant, options: KalmanOptions, noise: Array) -> Entries:
    """Return the process noise as signals of unit variance."""
    states = at_states(task, plant)
    if options.process_noise is None:
        states = states.without(plant.learnt.names)
        impulses = np.diff(effect(task, plant, states), axis=0, prepend=0.0)
        strength = np.linalg.norm(impulses / noise[:, None], axis=(0, 1))
        # Noise on a hidden state looks like a disturbance, and would slow the finding of one.
        share = np.where((plant.tangent.c[sensors_of(task)] @ states.state).any(axis=0), 0.5, 0.1)
        entries, deviations = states, share / np.maximum(strength, 50 / states.sizes)
    else:
        entries = states + at_inputs(task, plant)
        if others := [name for name in options.process_noise if name not in entries.names]:
            entries += _at_other_inputs(task, plant, others, entries.names)
        entries = entries.pick([entries.names.index(name) for name in options.process_noise])
        deviations = np.array(list(options.process_noise.values()))
    ones = np.ones(len(deviations))
    return Entries(entries.names, entries.state * deviations, entries.output * deviations, ones)


def _at_other_inputs(
    task: Task, plant: SampledPlant, names: Sequence[str], known: Sequence[str]
) -> Entries:
    """Return signals added to inputs that the loop neither moves nor measures."""
    model = plant.tangent
    try:
        same = tuple(each.name for each in task.dynamics.states) == model.states
        inputs = [each.name for each in task.model.inputs] if same else []
    except InputError:  # an FMU with no source
        inputs = []
    for name in names:
        if name not in inputs:
            raise InputError(
                f'"{name}" is neither a state nor an input of the controller\'s model.',
                place="kalman.process_noise",
                fix=suggest(name, dict.fromkeys([*known, *inputs])),
            )
    wider = dynamics(task.model, [*model.inputs, *names], task.measure, task.start_time)
    u = np.concatenate([model.u0, wider.u_start[len(model.u0) :]])
    tangent = tangent_at(wider, task.start_time, model.x0, u).select(inputs=names)
    tangent = tangent.discretise(task.period)
    return Entries(tuple(names), tangent.b, tangent.d[sensors_of(task)], np.ones(len(names)))


def _correlations(task: Task, sources: Sequence[str], options: KalmanOptions) -> Array:
    """Return the correlations, (sensors, sources)."""
    sensors = [task.measure[i] for i in sensors_of(task)]
    matrix = np.zeros((len(sensors), len(sources)))
    for source, table in (options.correlations or {}).items():
        for sensor, value in table.items():
            _require_among(source, list(options.process_noise or ()), "named in process_noise")
            _require_among(sensor, sensors, "a measured output")
            matrix[sensors.index(sensor), sources.index(source)] = value
    if matrix.any() and np.linalg.norm(matrix, 2) >= 1:
        raise InputError(
            "no noise has all of these correlations at once.",
            place="kalman.correlations",
            fix="Make them smaller.",
        )
    return matrix


def _require_among(name: str, known: Sequence[str], what: str) -> None:
    if name not in known:
        raise InputError(
            f'"{name}" is not {what}.', place="kalman.correlations", fix=suggest(name, known)
        )
