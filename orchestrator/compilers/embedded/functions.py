"""The functions that an FMU's solvers call, as `plant_model` in plant_model.h lists them."""

import sys
from dataclasses import dataclass

from casadi import DM, MX, SX, Function, fabs, jacobian, vertcat

from orchestrator.compilers.embedded.layout import Layout, column
from orchestrator.compilers.embedded.matrices import Factors, entries
from orchestrator.compilers.embedded.slopes import Slopes
from orchestrator.compilers.embedded.variables import nominal

_STATE_NOISE = 4 * sys.float_info.epsilon
_SOLUTION_NOISE = 1e-14
_ABSOLUTE_SHARE = 1e-3  # as in plant_integrator.c


@dataclass(frozen=True)
class System:
    """Equations for Newton's method."""

    functions: list[Function]
    """The residuals, their Jacobian and their tangent."""
    slopes: Slopes
    factors: Factors


def system(layout: Layout, name: str, residuals: SX) -> System:
    """Return the equations for one group of the layout's symbols."""
    slopes = Slopes(layout, f"{name}_tangent", residuals)
    values = MX.sym("v", layout.vector.numel())
    matrix = slopes.matrix(values, range(residuals.numel()), layout.slots[name])
    functions = [
        layout.function(f"{name}_residuals", [residuals]),
        entries(f"{name}_jacobian", values, [matrix]),
        slopes.tangent,
    ]
    return System(functions, slopes, Factors.of(matrix.sparsity()))


def model_functions(layout: Layout) -> list[Function]:
    """Return the functions that need no matrix."""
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
        "get_indicators": [*(each.indicator for each in layout.relations), _blur(layout)],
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
    }
    return [
        *(layout.function(name, parts) for name, parts in vectors.items()),
        Slopes(layout, "get_start_tangents", initial.states).tangent,
    ]


def _blur(layout: Layout) -> SX:
    """Return how far each indicator is moved by rounding, and then by a relative error of 1."""
    indicators = layout.computed["indicators"]
    x, z = layout.symbols["states"], layout.symbols["loops"]
    if not indicators.numel() or not x.numel() + z.numel():
        return SX.zeros(2 * indicators.numel())
    x_nominal, z_nominal = (
        column(map(nominal, group)) for group in (layout.model.states, layout.model.algebraics)
    )
    slopes = fabs(jacobian(indicators, vertcat(x, z)))
    rounding = vertcat(_STATE_NOISE * fabs(x), _SOLUTION_NOISE * (fabs(z) + z_nominal))
    sizes = fabs(vertcat(x, z)) + _ABSOLUTE_SHARE * vertcat(x_nominal, z_nominal)
    return vertcat(slopes @ rounding, slopes @ sizes)
