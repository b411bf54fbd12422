"""A model's delays as first-order lags, which `dead_time` makes exact again once it is sampled.

The state `delayN` follows tau w' = z - w. So the model is an ordinary differential equation with
the right steady states, and z = w + tau w' can be read off it, or off any linearisation of it.
"""

from collections.abc import Collection
from dataclasses import replace

from casadi import SX, Function, substitute

from orchestrator.errors import InputError
from orchestrator.model import Model, Variable, stack, without_events
from orchestrator.model.expressions import column, substituted, symbols_in


def delay_times(model: Model) -> dict[str, float]:
    """Return the seconds of each delay, under the name of its lag."""
    times = Function("times", [stack(model.parameters)], [column(it.time for it in model.delays)])
    values = times([each.start for each in model.parameters]).elements() if model.delays else []
    return {f"delay{number}": time for number, time in enumerate(values, 1)}


def with_lags(model: Model, moving: Collection[str]) -> Model:
    """Return the model with a lag for each delay. Only the inputs in `moving` ever change."""
    if not model.delays:
        return model
    marks = tuple(Variable("", each.expression) for each in model.delays)
    try:
        smooth = without_events(replace(model, delays=(), defined=(*marks, *model.defined)))
    except InputError:
        return model
    sources = [each.value for each in smooth.defined[: len(marks)]]
    smooth = replace(smooth, defined=smooth.defined[len(marks) :])
    symbols = column(each.symbol for each in model.delays)
    still = (*model.parameters, *(each for each in model.inputs if each.name not in moving))
    constants, initial = symbols_in(stack(still)), smooth.initial
    starts = column(sources)
    for _ in model.delays:  # one delay may be of another
        starts = substitute(starts, symbols, column(sources))
    unknowns = column([stack(smooth.states), stack(smooth.algebraics), symbols])
    starts = substitute(
        starts, unknowns, column([initial.states, initial.algebraics, SX.zeros(symbols.shape)])
    )
    lags, rates, first, undelayed = [], [], [], []
    for index, (name, time) in enumerate(delay_times(model).items()):
        symbol, source = model.delays[index].symbol, sources[index]
        if time <= 0 or symbols_in(source) <= constants:
            undelayed.append((symbol, source))
        else:
            lags.append(Variable(name, symbol))
            rates.append((source - symbol) / time)
            first.append(starts[index])
    lagged = replace(
        smooth,
        states=(*smooth.states, *lags),
        derivatives=column([smooth.derivatives, *rates]),
        initial=replace(initial, states=column([initial.states, *first])),
    )
    for _ in undelayed:
        lagged = substituted(lagged, undelayed)
    return lagged
