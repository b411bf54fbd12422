"""The linear model of a plant at an operating point."""

from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.field import Field, field_of, without_tallies
from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.steady import OperatingPoint, rest
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.model import Dynamics


def linearise(
    dynamics: "Dynamics", time: float = 0.0, *, at: OperatingPoint | None = None
) -> LinearModel:
    """Return the exact linearisation at a point, by default the initial inputs' steady state.

    Where there is no steady state, the states that cannot rest are at their start, and `drift`
    is not zero.
    """
    field = field_of(dynamics, time)
    if at is None:
        return linearise_field(field)
    x = np.array([at.states[name] for name in field.states], dtype=float)
    return tangent(field, x, np.array([at.inputs[name] for name in field.inputs]), steady=False)


def linearise_field(field: Field) -> LinearModel:
    """Return the linearisation at the steady state of the initial inputs, or else at the start."""
    x = rest(field, field.u_start)
    steady = x is not None
    if x is None:
        x = rest(without_tallies(field, keep_shown=False), field.u_start)
    return tangent(field, field.x_start if x is None else x, field.u_start, steady=steady)


def tangent(field: Field, x: Array, u: Array, *, steady: bool) -> LinearModel:
    """Return the linearisation at (x, u). Refuse a point with no finite slope."""
    n = len(x)
    values, slopes = field.values(x, u), field.slopes(x, u)
    if not (np.isfinite(values).all() and np.isfinite(slopes).all()):
        rows = [*(f"der({name})" for name in field.states), *field.outputs]
        row, column = np.argwhere(~np.isfinite(slopes + values[:, None]))[0]
        raise InputError(
            f"the plant has no linear model at its operating point: {rows[row]} has no finite "
            f"slope at {(*field.states, *field.inputs)[column]} = {np.append(x, u)[column]:g}.",
            fix="Start the inputs at values that keep the plant away from that point.",
        )
    slopes = _without_residues(slopes, np.append(x, u), np.append(field.x_start, field.u_start))
    return LinearModel(
        a=slopes[:n, :n],
        b=slopes[:n, n:],
        c=slopes[n:, :n],
        d=slopes[n:, n:],
        states=field.states,
        inputs=field.inputs,
        outputs=field.outputs,
        x0=x.copy(),
        u0=u.copy(),
        y0=values[n:],
        drift=np.zeros(n) if steady else values[:n],
    )


def _without_residues(slopes: Array, point: Array, start: Array) -> Array:
    """Return the slopes with 0 for what rounding leaves of terms that cancel at rest.

    Such a residue would pass for a coupling, in whatever units make it large.
    """
    sizes = np.where(start != 0, np.maximum(np.abs(point), np.abs(start)), np.abs(point) + 1)
    terms = np.abs(slopes) @ np.abs(point)
    return np.where((point != 0) & (np.abs(slopes) * sizes < 1e-14 * terms[:, None]), 0.0, slopes)
