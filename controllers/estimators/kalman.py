"""The Kalman filter with integrating disturbances; on a nonlinear plant, the extended one."""

from functools import partial

import casadi as ca
import numpy as np
from casadi import DM, MX, Function

from orchestrator import InputError, Task

from ..sampled import SampledPlant, require_detectable
from ..sampled.learning import range_of
from ..sampled.sizes import Array
from ..symbolic import clip, inverse_root
from .estimator import Estimator, Update, sensors_of
from .noise import KalmanOptions, NoiseModel, noise_model


def kalman_filter(task: Task, plant: SampledPlant, options: KalmanOptions) -> Estimator:
    """Return the filter, or refuse a plant that is not detectable."""
    require_detectable(plant, sensors_of(task))
    noise = noise_model(task, plant, options)
    return Estimator(
        "kalman",
        plant,
        noise.signals,
        lasting=int(noise.persistence.sum()),
        sensor_sizes=plant.sizes.y[sensors_of(task)],
        formulate=partial(_step, task),
        noise=noise,
        ranges={each.name: range_of(each) for each in plant.learnt.parameters},
        stationary=stationary_covariance(task, plant, noise)
        if options.gain == "stationary"
        else None,
    )


def _step(task: Task, estimator: Estimator) -> tuple[Function, Array]:
    noise, signals, lasting = estimator.noise, estimator.signals, estimator.lasting
    assert noise is not None
    n, size = len(estimator.plant.x_start), len(noise.process)
    stationary = estimator.stationary is not None
    shapes = {
        "white": (size - n - lasting, 1),
        "covariance": (0, 0) if stationary else (size, size),
    }
    update = Update(task, estimator, **shapes)

    last = ca.vertcat(update.last["disturbance"], update.last["white"])
    state, a, moved = update.predicted()
    state, signal = state + moved * (DM(signals.state) @ last), noise.persistence * last
    error, c, present = update.innovation(state)
    error = error - present * (DM(signals.output) @ signal)
    c = ca.horzcat(c, ca.diag(present) @ DM(signals.output))

    if stationary:
        prior = MX(DM(estimator.stationary))
    else:
        below = DM(np.diag(noise.persistence))
        a = ca.blockcat([[a, DM(signals.state)], [MX(size - n, n), below]])
        prior = update.last["covariance"]
        prior = ca.if_else(moved, a @ prior @ a.T + noise.process, prior)
    gain, posterior = _corrected(prior, c, noise.sensor, present)

    estimate = ca.vertcat(state, signal) + gain @ error
    state, disturbance, white = ca.vertsplit(estimate, [0, n, n + lasting, size])
    state = clip(state, *map(DM, estimator.bounds)) if estimator.ranges else state
    kept = {"state": state, "disturbance": disturbance, "white": white}
    return update.finished(
        kept | {"covariance": MX(0, 0) if stationary else posterior},
        drift=DM(signals.state[:, :lasting]) @ disturbance,
        offset=DM(signals.output[:, :lasting]) @ disturbance,
        first={} if stationary else {"covariance": noise.start},
    )


def _corrected(prior: MX, c: MX, sensor: Array, present: MX) -> tuple[MX, MX]:
    """Return the gain and, in Joseph's form, the covariance after the measurements."""
    noise = (present @ present.T) * sensor + ca.diag(1 - present)
    root = inverse_root(len(sensor))(c @ prior @ c.T + noise)
    gain = (prior @ c.T) @ root @ root.T
    kept = DM.eye(prior.size1()) - gain @ c
    posterior = kept @ prior @ kept.T + gain @ noise @ gain.T
    return gain, (posterior + posterior.T) / 2


def stationary_covariance(task: Task, plant: SampledPlant, noise: NoiseModel) -> Array:
    """Return the covariance that the prediction of the state and the signals settles to."""
    from scipy.linalg import solve_discrete_are

    model, signals = plant.tangent, noise.signals
    below = np.zeros((len(signals.names), len(model.a)))
    a = np.block([[model.a, signals.state], [below, np.diag(noise.persistence)]])
    c = np.hstack([model.c[sensors_of(task)], signals.output])
    x, y = np.sqrt(np.diag(noise.start)), np.sqrt(np.diag(noise.sensor))
    try:
        scaled = solve_discrete_are(
            (a * x / x[:, None]).T,
            (c * x / y[:, None]).T,
            noise.process / np.outer(x, x),
            noise.sensor / np.outer(y, y),
        )
    except (np.linalg.LinAlgError, ValueError) as error:
        raise InputError(
            "the filter has no stationary gain: an undamped mode is unseen or has no noise.",
            place="kalman.gain",
            fix='Give its states process_noise, or use "time-varying".',
        ) from error
    return scaled * np.outer(x, x)
