"""Drops the undamped states on which no output depends, such as a shaft's angle.

No estimator can find such a state, and no controller needs it.
"""

from collections.abc import Iterable
from dataclasses import replace

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from orchestrator.analysis.linear_model import LinearModel
from orchestrator.errors import InputError
from orchestrator.model.dynamics import without_events
from orchestrator.model.expressions import column
from orchestrator.model.model import Model, stack


def _idle(links: NDArray[np.bool_], seen: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return which unknowns reach no output.

    `links[i, j]` says that the i-th depends on the j-th, and `seen[k, j]` that output k does.
    """
    needed = np.array(seen.any(axis=0))
    while (more := links[needed].any(axis=0) & ~needed).any():
        needed |= more
    return ~needed


def without_idle_states(model: Model, outputs: Iterable[str]) -> Model:
    """Return the model with the states that reach no output frozen, unless all of those decay."""
    try:
        smooth = without_events(model)
    except InputError:
        return model
    count, unknowns = len(smooth.states), stack([*smooth.states, *smooth.algebraics])

    def pattern(rows: ca.SX) -> NDArray[np.bool_]:
        return ca.DM(ca.jacobian_sparsity(ca.densify(rows), unknowns), 1).full() > 0

    if not count:
        return model
    in_loops = np.tile(pattern(smooth.residuals).any(axis=0), (len(smooth.algebraics), 1))
    seen = pattern(stack(map(smooth.variable, outputs)))
    is_idle = _idle(np.vstack([pattern(smooth.derivatives), in_loops]), seen)[:count]
    idle, kept = np.flatnonzero(is_idle).tolist(), np.flatnonzero(~is_idle).tolist()
    if not idle or _decay(smooth, idle):
        return model
    return replace(
        smooth,
        parameters=(*smooth.parameters, *(smooth.states[index] for index in idle)),
        states=tuple(smooth.states[index] for index in kept),
        derivatives=column(smooth.derivatives[index] for index in kept),
        initial=replace(smooth.initial, states=column(smooth.initial.states[i] for i in kept)),
    )


def without_idle_modes(model: LinearModel) -> LinearModel:
    """Return a linear model without the states that reach no output, unless all of those decay."""
    idle = _idle(model.a != 0, model.c != 0)
    poles, kept = np.linalg.eigvals(model.a[idle][:, idle]), ~idle
    if (poles.real < 0 if model.period is None else np.abs(poles) < 1 - 1e-9).all():
        return model
    return replace(
        model,
        a=model.a[kept][:, kept],
        b=model.b[kept],
        c=model.c[:, kept],
        states=tuple(np.array(model.states)[kept].tolist()),
        x0=model.x0[kept],
        drift=model.drift[kept],
    )


def _decay(model: Model, states: list[int]) -> bool:
    """Say whether some states, left to themselves at the start values, come to rest."""
    known = (*model.parameters, *model.inputs, *model.states, *model.algebraics)
    jacobian = ca.jacobian(model.derivatives[states], stack(model.states)[states])
    evaluate = ca.Function("jacobian", [model.time, stack(known)], [jacobian])
    a = evaluate(0, [each.start for each in known]).full()
    if not np.isfinite(a).all():
        return True  # the slope of a root at zero, as of an empty tank
    return bool(np.linalg.eigvals(a).real.max() < -1e-12 * np.abs(a).max())
