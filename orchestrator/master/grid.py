"""The instants of a run."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import InputError

MAX_STEPS = 200_000_000

_ROUNDING = 1e-9  # of a step: instants closer than this are the same one


@dataclass(frozen=True)
class Grid:
    """t_k = start + k * step for k < steps, and t_steps = stop."""

    start: float
    stop: float
    step: float

    def __post_init__(self) -> None:
        if self.stop <= self.start:
            raise InputError(
                f"stop_time ({self.stop:g}) is not after start_time ({self.start:g}).",
                fix="Raise stop_time.",
            )
        if (count := (self.stop - self.start) / self.step) > MAX_STEPS:
            raise InputError(
                f"stop_time and step make {count:.3g} steps; the limit is {MAX_STEPS:,}.",
                fix="Raise step, or lower stop_time.",
            )
        if self.slack > self.step / 100:
            raise InputError(
                f"a step of {self.step:g} is lost in the rounding of times near {self.stop:g}.",
                fix="Count time from a start_time nearer to 0, or raise step.",
            )

    @cached_property
    def slack(self) -> float:
        """How far rounding may have moved an instant."""
        rounding = 4 * math.ulp(max(abs(self.start), abs(self.stop)))
        return max(_ROUNDING * min(self.step, self.stop - self.start), rounding)

    @cached_property
    def steps(self) -> int:
        """The number of steps, one less than the number of rows."""
        return max(1, math.ceil((self.stop - self.start - self.slack) / self.step))

    def times(self, indices: NDArray[np.int64]) -> NDArray[np.float64]:
        """Return t_k for each k."""
        return np.where(indices < self.steps, self.start + indices * self.step, self.stop)


def whole_ratio(longer: float, shorter: float) -> int | None:
    """Return how many times `shorter` goes into `longer`, or None if that is no whole number."""
    ratio = longer / shorter
    whole = round(ratio) if math.isfinite(ratio) else 0
    return whole if whole >= 1 and abs(ratio - whole) <= _ROUNDING * whole else None
