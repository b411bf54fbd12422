"""How far noisy sensors leave a prediction from the truth."""

from contextlib import suppress

import numpy as np

from orchestrator import InputError, Task

from ..sampled.sizes import Array
from .estimator import Estimator, sensors_of
from .kalman import stationary_covariance


def prediction_variances(task: Task, estimator: Estimator) -> Array:
    """Return the variance of each measurement's prediction for the next sample, once settled.

    It is that of the linear model, in the plant's units, and zero if no sensor has noise.
    """
    plant, sensors = estimator.plant, sensors_of(task)
    model, variances = plant.tangent, task.noise**2
    if not task.noise[sensors].any():
        return np.zeros(len(task.measure))
    if estimator.name == "state":
        sensed = model.c[sensors] * plant.sizes.x / estimator.sensor_sizes[:, None]
        gains = model.c @ model.a * plant.sizes.x @ np.linalg.pinv(sensed) / estimator.sensor_sizes
        return gains**2 @ variances[sensors]
    if estimator.noise is not None:
        with suppress(InputError):  # with no stationary gain, the sensors' own noise stands in
            covariance = stationary_covariance(task, plant, estimator.noise)
            signals = np.zeros((len(model.c), len(estimator.signals.names)))
            signals[sensors, : estimator.lasting] = estimator.signals.output[:, : estimator.lasting]
            c = np.hstack([model.c, signals])
            return np.einsum("ij,jk,ik->i", c, covariance, c)
    return variances
