"""A plant's equations as plain numerical functions, whether from a Model or an FMU."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.linear_model import Array

if TYPE_CHECKING:
    from orchestrator.model import Dynamics


@dataclass(frozen=True, eq=False)
class Field:
    """(x', y) as a function of (x, u), at one instant. It is NaN where the plant is undefined."""

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    values: Callable[[Array, Array], Array]
    slopes: Callable[[Array, Array], Array]
    """The Jacobian of `values`: [[a, b], [c, d]]."""
    x_start: Array
    u_start: Array
    x_nominal: Array
    x_min: Array
    x_max: Array
    tolerance: float = 1e-9
    """How small a derivative must be, beside its terms, to count as zero."""


def field_of(dynamics: "Dynamics", time: float) -> Field:
    """Return the dynamics at `time`, with exact slopes."""
    from casadi import MX, Function, jacobian, vertcat

    x, u = MX.sym("x", len(dynamics.states)), MX.sym("u", len(dynamics.inputs))
    both = vertcat(dynamics.derivatives(time, x, u), dynamics.observe(time, x, u))
    values = Function("values", [x, u], [both])
    slopes = Function("slopes", [x, u], [jacobian(both, vertcat(x, u))])

    def evaluate(function: Function, x: Array, u: Array) -> Array:
        try:
            return function(x, u).full()
        except RuntimeError:  # an algebraic loop has no solution here
            return np.full(function.size_out(0), np.nan)

    states = dynamics.states
    return Field(
        tuple(each.name for each in states),
        tuple(each.name for each in dynamics.inputs),
        tuple(each.name for each in dynamics.outputs),
        lambda x, u: evaluate(values, x, u).ravel(),
        lambda x, u: evaluate(slopes, x, u),
        dynamics.x_start,
        dynamics.u_start,
        np.array([abs(each.nominal) or 1.0 for each in states]),
        np.array([each.minimum for each in states]),
        np.array([each.maximum for each in states]),
    )
