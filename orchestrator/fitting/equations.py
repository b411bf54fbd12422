"""A Model as the functions that a fit needs, in the parameters that it is to find."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from casadi import SX

from orchestrator.fitting.collocation import Batched
from orchestrator.fitting.logs import Array
from orchestrator.model import Model, dynamics, stack, without_events
from orchestrator.model.expressions import column
from orchestrator.model.roots import root


@dataclass(frozen=True, eq=False)
class Equations:
    """Functions of (t, x, u, p)."""

    rates: Batched
    outputs: Batched
    start: Batched
    """The model's own start, for the states in `tied`. The others are free at a log's start."""
    tied: list[int]
    x_start: Array
    nominals: Array


def equations_of(
    model: Model,
    inputs: Sequence[str],
    outputs: Sequence[str],
    parameters: Sequence[str],
    known_start: bool,
) -> Equations:
    """Return the equations. A parameter that only sets a start ties the states that it sets."""
    system = dynamics(model, [*inputs, *parameters], outputs)
    t, x = SX.sym("t"), SX.sym("x", len(system.states))
    u, p = SX.sym("u", len(inputs)), SX.sym("p", len(parameters))
    given = ca.vertcat(u, p)
    rates, shown = (ca.densify(SX(it(t, x, given))) for it in (system.derivatives, system.observe))

    smooth = without_events(model)
    initial, free = smooth.initial, [smooth.variable(name) for name in (*inputs, *parameters)]
    others = [each for each in (*smooth.parameters, *smooth.inputs) if each not in free]
    solved = root(initial.unknowns, initial.residuals, initial.guesses)
    start = ca.substitute(
        ca.substitute(initial.states, initial.unknowns, solved),
        column([smooth.time, stack(free), stack(others)]),
        column([t, given, *(each.start for each in others)]),
    )
    only_starts = column(
        each for each in ca.vertsplit(p) if not ca.depends_on(ca.vertcat(rates, shown), each)
    )
    tied = [i for i in range(x.numel()) if known_start or ca.depends_on(start[i], only_starts)]
    return Equations(
        Batched([t, x, u, p], rates),
        Batched([t, x, u, p], shown),
        Batched([t, x, u, p], column(start[i] for i in tied)),
        tied,
        system.x_start,
        np.array([abs(each.nominal) or 1.0 for each in system.states]),
    )
