"""Estimators of a sampled plant's state, and of what its model misses."""

from typing import Literal

from orchestrator import InputError, Task, suggest

from ..sampled import SampledPlant
from ..sampled.dead_time import as_sensed
from .bias import bias_estimator
from .estimator import Estimator
from .horizon import HorizonOptions, moving_horizon
from .kalman import kalman_filter
from .noise import KalmanOptions
from .own import given_state
from .state import state_estimator

__all__ = ["Estimator", "EstimatorName", "HorizonOptions", "KalmanOptions", "build_estimator"]

EstimatorName = Literal["kalman", "bias", "state"]
"""Those that any law can hold. The predictive controllers have "mhe" and users' own too."""


def is_own(name: str | type) -> bool:
    """Return whether the option `estimator` names a user's class."""
    return not isinstance(name, str) or ":" in name


def build_estimator(
    task: Task,
    plant: SampledPlant,
    name: str | type,
    kalman: KalmanOptions | None = None,
    mhe: HorizonOptions | None = None,
) -> Estimator:
    """Return the named estimator with these options, or refuse a plant that it cannot follow."""
    plant, simple = as_sensed(plant), {"bias": bias_estimator, "state": state_estimator}
    if not is_own(name) and name not in (known := ["kalman", "mhe", *simple]):
        raise InputError(
            f'there is no estimator "{name}".',
            place="estimator",
            fix=f'{suggest(str(name), known)} Your own is written "file.py:Class".'.strip(),
        )
    is_filter = name in ("kalman", "mhe")
    for option, is_idle, needed in (
        ("kalman", kalman is not None and not is_filter, "kalman"),
        ("mhe", mhe is not None and name != "mhe", "mhe"),
        ("estimate", plant.learnt.names and name in simple, "kalman"),
    ):
        if is_idle:
            raise InputError(
                f'these options have no effect on the estimator "{name}".',
                place=option,
                fix=f'Remove them, or set estimator = "{needed}".',
            )
    if not is_filter:
        return simple.get(str(name), given_state)(task, plant)
    found = kalman_filter(task, plant, kalman or KalmanOptions())
    return moving_horizon(task, found, mhe or HorizonOptions()) if name == "mhe" else found
