"""A plant's equations as plain numerical functions, whether from a Model or an FMU."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.rank import decompose
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from casadi import Function

    from orchestrator.model import Dynamics

MAX_STATES = 500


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

    def __post_init__(self) -> None:
        if len(self.states) > MAX_STATES:
            raise InputError(
                f"the plant has {len(self.states):,} states, and the limit for linearising is "
                f"{MAX_STATES}.",
                fix="Use a coarser model, or one from `zoh identify`.",
            )


def field_of(dynamics: "Dynamics", time: float) -> Field:
    """Return the dynamics at `time`, with exact slopes."""
    from casadi import MX, Function, densify, jacobian, vertcat

    x, u = MX.sym("x", len(dynamics.states)), MX.sym("u", len(dynamics.inputs))
    both = vertcat(dynamics.derivatives(time, x, u), dynamics.observe(time, x, u))
    values = _buffered(Function("values", [x, u], [densify(both)]))
    slopes = _buffered(Function("slopes", [x, u], [densify(jacobian(both, vertcat(x, u)))]))
    states = dynamics.states
    return Field(
        tuple(each.name for each in states),
        tuple(each.name for each in dynamics.inputs),
        tuple(each.name for each in dynamics.outputs),
        lambda x, u: values(x, u).ravel(),
        slopes,
        dynamics.x_start,
        dynamics.u_start,
        np.array([abs(each.nominal) or 1.0 for each in states]),
        np.array([each.minimum for each in states]),
        np.array([each.maximum for each in states]),
    )


def _buffered(function: "Function") -> Callable[[Array, Array], Array]:
    """Return the function on NumPy arrays. An ordinary call spends its time converting them."""
    buffer, evaluate = function.buffer()
    arguments = [np.zeros(function.numel_in(i)) for i in range(2)]
    result = np.zeros(function.numel_out(0))
    for index, argument in enumerate(arguments):
        buffer.set_arg(index, argument.data)
    buffer.set_res(0, result.data)
    matrix = result.reshape(function.size_out(0), order="F")

    def call(x: Array, u: Array) -> Array:
        arguments[0][:], arguments[1][:] = x, u
        with suppress(RuntimeError):  # an algebraic loop has no solution here
            evaluate()
            if not buffer.ret():
                return matrix.copy()
        return np.full(matrix.shape, np.nan)

    return call


def without_tallies(field: Field, *, keep_shown: bool) -> Field:
    """Return the field with those states held still on which no other motion depends.

    Such a state, a shaft's angle or an energy meter, may run on while the plant is at rest.
    """
    n = len(field.states)
    points = ((field.x_start, field.u_start), (1.1 * field.x_start + 0.1, field.u_start + 0.1))
    links = np.any([field.slopes(x, u)[:, :n] != 0 for x, u in points], axis=0)
    moving = np.append(np.ones(n, dtype=bool), np.full(len(field.outputs), keep_shown))
    while (tallies := moving[:n] & ~links[moving].any(axis=0)).any():
        moving[:n] &= ~tallies
    moving[n:] = True
    return replace(
        field,
        values=lambda x, u: np.where(moving, field.values(x, u), 0.0),
        slopes=lambda x, u: np.where(moving[:, None], field.slopes(x, u), 0.0),
    )


def differenced(
    values: Callable[[Array, Array], Array],
    names: tuple[tuple[str, ...], tuple[str, ...], tuple[str, ...]],
    x_start: Array,
    u_start: Array,
    x_nominal: Array,
) -> Field:
    """Return the field of a function with these states, inputs and outputs, by differences."""
    n = len(x_start)
    starts = np.abs(np.append(x_start, u_start))
    typical = np.where(starts > 0, starts, np.append(x_nominal, np.ones(len(u_start))))

    def slopes(x: Array, u: Array) -> Array:
        w = np.append(x, u)
        steps = 1e-5 * np.where(np.abs(w) > 1e-6 * typical, np.abs(w), typical)
        columns = (_slope(lambda w: values(w[:n], w[n:]), w, step) for step in np.diag(steps))
        matrix = np.column_stack(list(columns))
        matrix[:n, :n] = _singular_if_nearly(matrix[:n, :n])
        return matrix

    unbounded = np.full(n, np.inf)
    return Field(*names, values, slopes, x_start, u_start, x_nominal, -unbounded, unbounded, 1e-7)


def _singular_if_nearly(a: Array) -> Array:
    """Rounding in the differences would turn a conserved total into a slow leak or growth."""
    if not (a.size and np.isfinite(a).all()):
        return a
    parts = decompose(a, tolerance=1e-9)
    k = parts.rank
    error = parts.left[:, k:] * parts.values[k:] @ parts.right[:, k:].T
    return a - (a != 0) * error / parts.rows[:, None] / parts.columns


def _slope(function: Callable[[Array], Array], w: Array, step: Array) -> Array:
    """Return a central difference; infinite where it grows as the step shrinks, as at a jump."""
    wide, narrow = (
        (function(w + share * step) - function(w - share * step)) / (2 * share * step.max())
        for share in (1.0, 0.25)
    )
    if np.isnan(wide).any():  # the edge of where the plant is defined: use the other side
        side = step if np.isfinite(function(w + step)).all() else -step
        wide, narrow = (
            (function(w + s * side) - function(w)) / (s * side.sum()) for s in (1, 0.25)
        )
    rounding = 1e-9 * np.abs(function(w)) / step.max()
    growing = (np.abs(narrow) > 1.8 * np.abs(wide)) & (np.abs(wide) > rounding)
    return np.where(growing & (np.abs(narrow) < 4.01 * np.abs(wide)), np.inf, wide)


def extrapolated(model: LinearModel) -> Field:
    """Return the field whose steady states are those of a linear model, continuous or not."""
    n = len(model.a)
    a = model.a if model.period is None else (model.a - np.eye(n)) / model.period
    b, drift = (each / (model.period or 1.0) for each in (model.b, model.drift))
    slopes = np.block([[a, b], [model.c, model.d]])
    at, there = np.append(model.x0, model.u0), np.append(drift, model.y0)
    return Field(
        model.states,
        model.inputs,
        model.outputs,
        lambda x, u: there + slopes @ (np.append(x, u) - at),
        lambda x, u: slopes,
        model.x0,
        model.u0,
        np.ones(n),
        np.full(n, -np.inf),
        np.full(n, np.inf),
    )
