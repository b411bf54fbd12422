"""Estimators of a sampled plant's state, and of what its model misses."""

from typing import Literal

from orchestrator import InputError, Task

from ..sampled import SampledPlant
from ..sampled.dead_time import as_sensed
from .bias import bias_estimator
from .estimator import Estimator
from .kalman import kalman_filter
from .noise import KalmanOptions
from .state import state_estimator

__all__ = ["Estimator", "EstimatorName", "KalmanOptions", "build_estimator"]

EstimatorName = Literal["kalman", "bias", "state"]


def build_estimator(
    task: Task, plant: SampledPlant, name: EstimatorName, kalman: KalmanOptions | None = None
) -> Estimator:
    """Return the named estimator, or refuse a plant that it cannot follow."""
    plant = as_sensed(plant)
    if name == "kalman":
        return kalman_filter(task, plant, kalman or KalmanOptions())
    if kalman is not None:
        raise InputError(
            f'these options have no effect on the estimator "{name}".',
            place="kalman",
            fix='Remove them, or set estimator = "kalman".',
        )
    return bias_estimator(task, plant) if name == "bias" else state_estimator(task, plant)
