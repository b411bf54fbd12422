"""Moving-horizon estimation (Rao, Rawlings and Mayne, 2003), with the Kalman filter's noise model.

Over the last `window` samples it finds the states z_j, with the filter's signals, that minimise

    |w_0|^2 + the sum over j of  |w_j|^2 + |R^(-1/2) (y_j - h(z_j))|^2,

where z_0 = prior + P^(1/2) w_0 and z_j = F(z_(j-1)) + Q^(1/2) w_j, with the states within their
bounds. The extended Kalman filter runs along and gives the prior and P. On a linear plant that
meets no bound, the two estimates are the same.
"""

from contextlib import suppress
from dataclasses import replace
from math import inf
from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from orchestrator import InputError, Task, suggest

from ..sampled.learning import range_of
from .estimator import Estimator


class Bounds(BaseModel):
    """The range of a state or a parameter."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    min: float = -inf
    max: float = inf

    @model_validator(mode="after")
    def _has_room(self) -> Self:
        if not self.min < self.max:
            raise ValueError("min must be below max")
        return self


class HorizonOptions(BaseModel):
    """The table `mhe` of a controller.

    Attributes:
        window: The number of samples that are fitted at once.
        bounds: Ranges of states and of estimated parameters, in place of those that are declared.
    """

    model_config = ConfigDict(extra="forbid", frozen=True)

    window: Annotated[int, Field(ge=1, le=1000)] = 10
    bounds: dict[str, Bounds] | None = None


def moving_horizon(task: Task, kalman: Estimator, options: HorizonOptions) -> Estimator:
    """Return the estimator that refits this filter's last samples within bounds."""
    if kalman.stationary is not None:
        raise InputError(
            '"mhe" follows the covariance in time.', place="kalman.gain", fix="Remove this option."
        )
    states, ranges = kalman.plant.tangent.states, {}
    with suppress(InputError):  # an FMU with no source declares nothing
        declared = task.model.variables
        ranges = {it: range_of(declared[it]) for it in states if it in declared}
    for name, given in (options.bounds or {}).items():
        if name not in states:
            raise InputError(
                f'"{name}" is neither a state of the controller\'s model nor in `estimate`.',
                place="mhe.bounds",
                fix=suggest(name, states),
            )
        ranges[name] = given.min, given.max
    return replace(kalman, name="mhe", formulate=None, window=options.window, ranges=ranges)
