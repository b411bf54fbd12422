"""Solves the initial equations, with start values for what they leave open."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from casadi import SX, Function, fabs, fmax, jacobian, symvar

from orchestrator.errors import InputError
from orchestrator.model.expressions import column, substituted
from orchestrator.model.model import Assertion, Initial, Variable
from orchestrator.model.passes.graph import cheapest_matching, matching, reachable, shapes
from orchestrator.model.passes.solving import Solution, solve
from orchestrator.model.system import Equation, System, Unknown

# What it costs to use an equation. Start values are used last, and those of `pre` last of all.
_OWN, _STATED, _INVARIANT, _PREFERRED, _START = 1, 20, 40, 900, 1000
_STAND_IN, _NO_START, _OBSERVED, _PRE = 1500, 2000, 2500, 3000


@dataclass(frozen=True)
class _Offer:
    """An equation that may serve, and for which unknowns: all that it holds, unless `only`."""

    equation: Equation
    cost: int
    only: Unknown | None = None


def initialise(system: System, loops: Solution) -> Initial:
    """Return the start of `system.states`, then `system.free`, and of the discrete variables."""
    moving = [*system.states, *system.free]
    held = [system.unknowns[each.variable.value.element_hash()] for each in system.discretes]
    before = [
        Unknown(Variable(f"pre({unknown.name})", each.pre), unknown.place, unknown.start)
        for unknown, each in zip(held, system.discretes, strict=True)
    ]
    truths = [Unknown(Variable(each.text, each.symbol), system.place) for each in system.relations]
    delayed = [Unknown(Variable("a delay", each.symbol), system.place) for each in system.delays]
    unknowns = [*moving, *before, *loops.torn, *held, *truths, *delayed]
    offers = substituted(
        [*_required(system, loops, held, truths), *_defaults(system, before)],
        [(system.initial, 1), *((ticker.symbol, 0) for ticker in system.tickers)],
    )
    solution, spare = _solved(system, offers, unknowns, len(moving) + len(before))
    fresh = [(each.symbol, SX.sym(f"start of {each.name}")) for each in solution.torn]

    def start(group: list[Unknown]) -> SX:
        return column(solution.values.get(each, each.symbol) for each in group)

    solved = {*solution.values, *solution.torn}
    initial = Initial(
        states=start(moving),
        algebraics=column(
            start([each]) if each in solved else _guess(system, each) for each in loops.torn
        ),
        discretes=start(before),
        unknowns=start(solution.torn),
        guesses=column(_guess(system, each) for each in solution.torn),
        residuals=column(solution.residuals),
    )
    for equation in substituted(spare, ((each.symbol, x) for each, x in solution.values.items())):
        _check_spare(system, equation)
    return substituted(initial, fresh)


def _required(
    system: System, loops: Solution, held: list[Unknown], truths: list[Unknown]
) -> list[_Offer]:
    offers = [_Offer(Equation(each, SX(0), system.place), _OWN) for each in loops.residuals]
    for unknown, each in zip(held, system.discretes, strict=True):
        update = each.update if each.memoryless is None else each.memoryless
        offers.append(_Offer(Equation(unknown.symbol, update, unknown.place), _OWN))
    for unknown, relation in zip(truths, system.relations, strict=True):
        offers.append(
            _Offer(Equation(relation.symbol, relation.truth, system.place), _OWN, unknown)
        )
    offers += [_Offer(Equation(d.symbol, d.expression, system.place), _OWN) for d in system.delays]
    offers += [_Offer(equation, _STATED) for equation in system.initial_equations]
    return offers + [_Offer(equation, _INVARIANT) for equation in system.invariants]


def _defaults(system: System, before: list[Unknown]) -> list[_Offer]:
    costs = {each: _NO_START if each.start is None else _START for each in system.states}
    costs |= {each: _NO_START for each in system.free if each.start is not None}
    costs |= dict.fromkeys(before, _PRE)
    offers = list(_stand_ins(system))
    for each, cost in costs.items():
        value = each.guess
        if each.name in system.observed and not system.starts_as_stated(each):
            value, cost = SX(system.observed[each.name]), _OBSERVED
        offers.append(_Offer(Equation(each.symbol, value, each.place), cost, each))
    return offers


def _stand_ins(system: System) -> Iterator[_Offer]:
    """Yield the start values of variables that are no states here, and are in other tools."""
    values = {each.name: each.value for each in system.defined}
    for each in system.unknowns.values():
        if each.discrete or each.integral or each in system.states or each in system.free:
            continue
        if system.observed:
            stated = each.start is not None or each.preference > 0
            wanted = stated and (each.rate or each.preference > 0) and system.starts_as_stated(each)
        else:
            wanted = each.start is not None and each.preference == 2
        if wanted:
            equation = Equation(values.get(each.name, each.symbol), each.guess, each.place)
            yield _Offer(equation, _STAND_IN if system.observed else _PREFERRED)


def _solved(
    system: System, offers: list[_Offer], unknowns: list[Unknown], wanted: int
) -> tuple[Solution, list[Equation]]:
    """Solve for the first `wanted` unknowns. Also return the equations that were not needed."""
    residuals = [offer.equation.residual for offer in offers]
    found = shapes(system, residuals, [unknown.symbol for unknown in unknowns])
    number = {unknown: j for j, unknown in enumerate(unknowns)}
    costs: list[dict[int, int]] = [{} for _ in unknowns]
    for i, (offer, shape) in enumerate(zip(offers, found, strict=True)):
        extra = dict.fromkeys([number[offer.only]] if offer.only else shape.holds, 0)
        if offer.cost == _INVARIANT:
            extra = _flatness(system, residuals[i], {j: unknowns[j] for j in shape.holds})
        for j, more in extra.items():
            costs[j][i] = offer.cost + more
    for unknown, i in zip(unknowns, matching(costs, len(offers)), strict=True):
        if i < 0:
            raise InputError(
                f'no initial equation determines "{unknown.name}".',
                place=unknown.place,
                fix="Add one, or give it a value.",
            )
    rows = cheapest_matching(costs, len(offers))
    spare = sorted(
        {i for i, offer in enumerate(offers) if offer.cost < _PREFERRED}.difference(rows)
    )
    goals = [*range(wanted), *(j for i in spare for j in found[i].holds)]
    needed = sorted(reachable([found[i].holds for i in rows], goals))
    equations = [offers[rows[j]].equation for j in needed]
    solution = solve(system, equations, [unknowns[j] for j in needed])
    return solution, [offers[i].equation for i in spare]


def _flatness(system: System, residual: SX, unknowns: dict[int, Unknown]) -> dict[int, int]:
    """Rate from 0 to 10 how ill an invariant determines each unknown near the start values."""
    symbols = symvar(residual)
    known = (system.parameters.get(each.element_hash()) for each in symbols)
    point = [
        unknown.variable.start if (unknown := system.unknown(symbol)) else each.start if each else 0
        for symbol, each in zip(symbols, known, strict=True)
    ]
    gradient = jacobian(residual, column(each.symbol for each in unknowns.values()))
    slopes = np.abs(Function("slopes", [column(symbols)], [gradient])(point).full().ravel())
    steepest = np.nanmax(slopes, initial=0)
    return {
        j: round(10 * (1 - slope / steepest))
        for j, slope in zip(unknowns, slopes, strict=True)
        if 1e-9 * steepest < slope < np.inf
    }


def _guess(system: System, unknown: Unknown) -> SX:
    if unknown.name in system.observed:
        return SX(system.observed[unknown.name])
    return SX(0) if system.parameters_in(unknown.guess) is None else unknown.guess


def _check_spare(system: System, equation: Equation) -> None:
    """Accept one initial condition too many if the others imply it, and keep watch on that."""
    size = fmax(fabs(equation.left), fabs(equation.right))
    holds = fabs(equation.residual) <= 1e-7 * size + 1e-10
    if system.nominal(holds).item() != 1:
        raise InputError(
            "this condition on the start repeats or contradicts the others.",
            place=equation.place,
            fix="Remove an initial equation or a `fixed = true`, or give start values that agree.",
        )
    if not holds.is_constant():
        message = "the conditions on the start contradict each other"
        system.assertions.append(Assertion(holds, message, equation.place))
