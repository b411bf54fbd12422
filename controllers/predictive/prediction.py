"""What a predictive controller predicts with, and what it makes of the predicted outputs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING

from casadi import SX

from ..sampled.sizes import Array
from ..symbolic import Constants

if TYPE_CHECKING:
    from orchestrator.model import Dynamics


@dataclass(frozen=True, eq=False)
class SoftLimit:
    """A violation e of `value` of a bound costs `weight * e**2 + linear_weight * e`.

    An infinite `linear_weight` asks for an exact penalty. `size` is the value's typical change.
    """

    value: SX
    minimum: SX | float = -inf
    maximum: SX | float = inf
    weight: float = 0.0
    linear_weight: float = 0.0
    size: float = 1.0


@dataclass(frozen=True, eq=False)
class Quantities:
    """What is costed at a predicted sample. The first three are ordered as `Task.measure`."""

    tracked: SX
    """Compared with the setpoints."""
    highest: SX
    """Kept under the outputs' upper limits."""
    lowest: SX
    """Kept over their lower limits."""
    residuals: SX = field(default_factory=lambda: SX(0, 1))
    """More terms, each squared."""
    limits: Sequence[SoftLimit] = ()


def corrected_outputs(y: SX, offset: SX, number: Constants) -> Quantities:
    """Track and limit the outputs themselves, with the estimator's correction."""
    return Quantities(y + offset, y + offset, y + offset)


def _same(state: SX, covariance: SX | None = None) -> SX:
    return state


@dataclass(frozen=True, eq=False)
class Reading:
    """How an estimate enters the predicting model, and how its outputs are read."""

    start: Callable[[SX, SX], SX] = _same
    """From the estimated state and its learnt parameters' covariance to the prediction's first."""
    embed: Callable[[SX], SX] = _same
    """The linear map of a change in the estimated state, such as its drift."""
    quantities: Callable[[SX, SX, Constants], Quantities] = corrected_outputs
    """From the predicted outputs and the estimator's offset. Weights go through the last."""
    is_curved: bool = False
    """Whether the quantities bend so sharply that the solver needs their second derivatives."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Prediction(Reading):
    """The models of a nonlinear predictive controller. Both have the task's inputs."""

    estimated: "Dynamics"
    """What the estimator follows; its outputs are the task's measurements."""
    dynamics: "Dynamics"
    """What predicts; it has the outputs that `quantities` reads."""
    sizes: Callable[[Array], Array] | None = None
    """From the typical sizes of the estimated states to those of the predicted ones."""
