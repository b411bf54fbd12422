"""A Model as an ordinary differential equation from chosen inputs to chosen outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from casadi import SX, Function, substitute, vertcat
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.model.expressions import column
from orchestrator.model.model import Model, Variable, stack
from orchestrator.model.roots import root
from orchestrator.model.smoothing import without_events


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x' = derivatives(t, x, u) and y = observe(t, x, u), with all else at its nominal value.

    Both give NaN where an algebraic loop has no solution.
    """

    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    derivatives: Function
    observe: Function
    x_start: NDArray[np.float64]
    u_start: NDArray[np.float64]


def dynamics(
    model: Model, inputs: Sequence[str], outputs: Sequence[str], start_time: float = 0.0
) -> Dynamics:
    """Return the model's dynamics. `inputs` may name parameters; `outputs` any variables."""
    model = without_events(model)
    settable = {each.name: each for each in (*model.inputs, *model.parameters)}
    for name in inputs:
        if name not in settable:
            raise InputError(
                f'"{name}" is not an input of {model.name}.', fix=suggest(name, settable)
            )
    free = tuple(settable.pop(name) for name in inputs)
    observed = tuple(model.variable(name) for name in outputs)
    t, x, u = model.time, stack(model.states), stack(free)
    u_start = np.array([each.start for each in free], dtype=float)

    def nominal(expressions: SX) -> SX:
        numbers = column(each.start for each in settable.values())
        return substitute(expressions, stack(settable.values()), numbers)

    initial = model.initial
    unknowns = root(initial.unknowns, nominal(initial.residuals), nominal(initial.guesses))
    start = substitute(
        nominal(vertcat(initial.states, initial.algebraics)), initial.unknowns, unknowns
    )
    x_start, z_start = np.split(
        Function("start", [t, u], [start])(start_time, u_start).full().ravel(), [x.numel()]
    )
    z, sizes = stack(model.algebraics), column(each.nominal for each in model.algebraics)
    # The loops are solved once from their start values, and ever after from that solution.
    first = root(z, nominal(model.residuals), column(z_start), sizes)
    z_start = Function("first", [t, x, u], [first])(start_time, x_start, u_start).full().ravel()
    for each, value in zip((*model.states, *model.algebraics), (*x_start, *z_start), strict=True):
        if not np.isfinite(value):
            raise InputError(
                f'the equations of {model.name} give no value for "{each.name}" at the start.',
                fix="Check the parameters, and give start values nearer to the solution.",
            )
    solved = root(z, nominal(model.residuals), column(z_start), sizes)

    def function(name: str, expressions: SX) -> Function:
        value = substitute(nominal(expressions), z, solved)
        return Function(name, [t, x, u], [value], ["t", "x", "u"], [name])

    return Dynamics(
        model.states,
        free,
        observed,
        function("derivatives", model.derivatives),
        function("observe", stack(observed)),
        x_start,
        u_start,
    )
