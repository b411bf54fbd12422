"""The functions that an FMU's solvers call, as `plant_model` in plant_model.h lists them."""

import sys
from dataclasses import dataclass

from casadi import DM, SX, Function, fabs, jacobian, jtimes, vertcat

from orchestrator.compilers.embedded.layout import Layout, column
from orchestrator.compilers.embedded.matrices import Factors, StiffJacobian, entries
from orchestrator.compilers.embedded.variables import nominal

_STATE_NOISE = 4 * sys.float_info.epsilon
_SOLUTION_NOISE = 1e-14


@dataclass(frozen=True)
class System:
    """Equations for Newton's method."""

    functions: list[Function]
    factors: Factors


def system(layout: Layout, name: str, residuals: SX) -> System:
    """Return the residuals, their Jacobian and their tangent, for one group of unknowns."""
    matrix = jacobian(residuals, layout.symbols[name]) if residuals.numel() else SX(0, 0)
    functions = [
        layout.function(f"{name}_residuals", [residuals]),
        layout.function(f"{name}_jacobian", [entries(matrix)]),
        _tangent(layout, f"{name}_tangent", residuals),
    ]
    return System(functions, Factors.of(matrix.sparsity()))


def model_functions(layout: Layout, stiff: StiffJacobian) -> list[Function]:
    """Return the functions that belong to no system."""
    model, computed = layout.model, layout.computed
    events, initial = model.events, model.initial
    guesses = DM([each.start for each in model.algebraics])
    vectors = {
        "get_derivatives": [model.derivatives],
        "get_outputs": [computed["outputs"]],
        "get_locals": [computed["locals"], computed["indicators"]],
        "get_guesses": [initial.guesses],
        "get_start": [
            initial.states,
            initial.algebraics if initial.algebraics.numel() else guesses,
            initial.discretes,
        ],
        "get_indicators": [*(each.indicator for each in layout.relations), _noise(layout)],
        "get_times": [
            *(each.instant for each in layout.timed),
            *(jacobian(each.indicator, model.time) for each in layout.timed),
            *(each.first for each in events.tickers),
            *(each.interval for each in events.tickers),
        ],
        "get_updates": [
            *(each.update for each in events.discretes),
            SX(0, 1) if events.reinit is None else events.reinit,
        ],
        "get_conditions": [each.condition for each in model.assertions],
        "get_jacobian": [entries(block) for block in stiff.blocks],
    }
    return [
        *(layout.function(name, parts) for name, parts in vectors.items()),
        _tangent(layout, "get_tangents", column(computed.values())),
        _tangent(layout, "get_start_tangents", initial.states),
    ]


def _tangent(layout: Layout, name: str, expressions: SX) -> Function:
    seeds = SX.sym("seed", layout.vector.numel())
    parts = [jtimes(expressions, layout.vector, seeds)] if expressions.numel() else []
    return layout.function(name, parts, seeds)


def _noise(layout: Layout) -> SX:
    """Return how far the rounding of states and of loops' solutions can move each indicator."""
    indicators = layout.computed["indicators"]
    x, z = layout.symbols["states"], layout.symbols["loops"]
    if not indicators.numel() or not x.numel() + z.numel():
        return SX.zeros(indicators.numel())
    nominals = column(nominal(each) for each in layout.model.algebraics)
    errors = vertcat(_STATE_NOISE * fabs(x), _SOLUTION_NOISE * (fabs(z) + nominals))
    return fabs(jacobian(indicators, vertcat(x, z))) @ errors
