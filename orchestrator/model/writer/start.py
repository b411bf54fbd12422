"""The numbers that expressions have at a model's start, before any equation is solved."""

import numpy as np
from casadi import SX, Function, vertcat
from numpy.typing import NDArray

from orchestrator.model.model import Model, stack


def start_values(model: Model, expressions: SX) -> NDArray[np.float64]:
    """Evaluate a column at time 0, with every unknown at its first guess and no relation true."""
    initial, givens = model.initial, (*model.parameters, *model.inputs)
    held = vertcat(model.events.initial, *(each.symbol for each in model.events.relations))
    symbols = vertcat(model.time, held, stack(givens))
    values = [0.0] * (1 + held.numel()) + [each.start for each in givens]
    stages = (
        (initial.unknowns, initial.guesses),
        (stack(model.states), initial.states),
        (stack(model.algebraics), initial.algebraics),
    )
    for unknowns, start in stages:
        values += Function("start", [symbols], [start])(values).elements()
        symbols = vertcat(symbols, unknowns)
    return np.array(Function("start", [symbols], [expressions])(values).elements())
