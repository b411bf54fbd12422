"""A Model as an ordinary differential equation from chosen inputs to chosen outputs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from casadi import SX, Function, rootfinder, substitute, vertcat
from numpy.typing import NDArray

from orchestrator.errors import InputError, suggest
from orchestrator.model.model import Events, Model, Variable, stack


@dataclass(frozen=True, eq=False)
class Dynamics:
    """x' = derivatives(t, x, u) and y = observe(t, x, u), with all else at its nominal value."""

    states: tuple[Variable, ...]
    inputs: tuple[Variable, ...]
    outputs: tuple[Variable, ...]
    derivatives: Function
    observe: Function
    x_start: NDArray[np.float64]
    u_start: NDArray[np.float64]


def without_events(model: Model) -> Model:
    """Return the model with its relations inline. Refuse one whose events carry memory."""
    events = model.events
    if events.discretes or events.tickers or events.reinit is not None:
        names = ", ".join(discrete.variable.name for discrete in events.discretes[:5])
        raise InputError(
            f"{model.name} has discrete events ({names or 'sample or reinit'}), and only smooth "
            "or piecewise equations can be predicted with or expanded.",
            fix="Write the switching with if-expressions, without when, pre, reinit or sample.",
        )
    held = vertcat(events.initial, *(relation.symbol for relation in events.relations))
    truths = vertcat(
        SX(0),
        *(each.indicator > 0 if each.strict else each.indicator >= 0 for each in events.relations),
    )
    for _ in range(len(events.relations).bit_length()):  # relations nest; each pass doubles
        truths = substitute(truths, held, truths)

    def inline(expressions: SX) -> SX:
        return substitute(expressions, held, truths)

    values = inline(stack(model.defined))
    return replace(
        model,
        derivatives=inline(model.derivatives),
        residuals=inline(model.residuals),
        defined=tuple(replace(each, value=values[i]) for i, each in enumerate(model.defined)),
        assertions=tuple(
            replace(each, condition=inline(each.condition)) for each in model.assertions
        ),
        events=Events(),
    )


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
        numbers = vertcat(SX(0, 1), *(each.start for each in settable.values()))
        return substitute(expressions, stack(settable.values()), numbers)

    initial = model.initial
    unknowns = _root(initial.unknowns, nominal(initial.residuals), nominal(initial.guesses), t, u)
    start = substitute(
        nominal(vertcat(initial.states, initial.algebraics)), initial.unknowns, unknowns
    )
    x_start, z_start = np.split(
        Function("start", [t, u], [start])(start_time, u_start).full().ravel(), [x.numel()]
    )
    z = stack(model.algebraics)
    solved = _root(z, nominal(model.residuals), SX(z_start), t, x, u)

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


def _root(unknowns: SX, residuals: SX, guesses: SX, *givens: SX) -> SX:
    """Return the unknowns that zero the residuals, as an expression in the given symbols."""
    if not unknowns.numel():
        return unknowns
    given = vertcat(*givens)
    solver = rootfinder("root", "fast_newton", {"x": unknowns, "p": given, "g": residuals})
    return solver(guesses, given)
