"""Solves an index-1 System, and puts the Model together."""

from dataclasses import replace

import casadi
from casadi import SX, jacobian, jtimes, substitute

from orchestrator.errors import InputError
from orchestrator.model.expressions import column, entries, substituted, symbols_in
from orchestrator.model.flat import unsupported
from orchestrator.model.model import Discrete, Events, Initial, Model, Relation, Variable, stack
from orchestrator.model.passes.graph import shapes
from orchestrator.model.passes.initial import initialise
from orchestrator.model.passes.solving import Solution, solve
from orchestrator.model.system import System, Unknown


def assemble(system: System) -> Model:
    """Return the Model of a system that the other passes have prepared."""
    loops = solve(system, system.equations, system.open)
    system.equations = []
    system.define(loops.values.items())
    loops = _rehearsed(system, loops)
    loops = _without_still_relations(system, loops)
    rates = column(loops.values.get(rate, rate.symbol) for rate in map(system.rate, system.states))
    _late_rates(system, loops, rates)
    rates = _projected(system, rates)
    system.substitute(_left_limits(system, loops))
    return _model(system, loops, rates, initialise(system, loops))


def _model(system: System, loops: Solution, rates: SX, initial: Initial) -> Model:
    # A parameter that the initial equations tie to anything but parameters is a state that rests.
    starts = dict(zip([*system.states, *system.free], entries(initial.states), strict=True))
    fixed = [each for each in system.free if system.parameters_in(starts[each]) is not None]
    resting = [each for each in system.free if each not in fixed]
    states = [*system.states, *resting]
    defined = [*system.defined, *(_calculated(system, each, starts[each]) for each in fixed)]
    model = Model(
        name=system.name,
        time=system.time,
        parameters=tuple(system.parameters.values()),
        inputs=tuple(system.inputs),
        states=tuple(each.variable for each in states),
        derivatives=column([rates, SX.zeros(len(resting))]),
        initial=replace(initial, states=column(starts[each] for each in states)),
        defined=tuple(sorted(defined, key=lambda each: system.order[each.name])),
        algebraics=tuple(each.variable for each in loops.torn),
        residuals=column(loops.residuals),
        events=Events(
            relations=_timed(system, [*system.states, *loops.torn]),
            tickers=tuple(system.tickers),
            discretes=tuple(system.discretes),
            reinit=_reinit(system, states),
            initial=system.initial,
        ),
        assertions=tuple(system.assertions),
        delays=tuple(system.delays),
    )
    return substituted(model, ((each.symbol, starts[each]) for each in fixed))


def _rehearsed(system: System, loops: Solution) -> Solution:
    """Let `homotopy` choose among the solutions of a loop, by one round in its simplified form."""
    if not system.has_homotopy:
        return loops
    value = SX(0)
    if system.rehearsal.element_hash() in symbols_in([loops.residuals, system.relations]):
        now, done = (
            system.add_helper(f"'{name}'", "Boolean") for name in ("rehearsal", "rehearsed")
        )
        value = now.symbol
        # Nothing may remember that round, but for the relations and the loops' unknowns.
        system.discretes = [
            replace(each, update=casadi.if_else(value, each.pre, each.update))
            for each in system.discretes
        ]
        system.reinits = [
            replace(each, active=casadi.if_else(value, 0, each.active)) for each in system.reinits
        ]
        system.discretes += [
            Discrete(now.variable, now.pre, casadi.logic_not(done.pre), memoryless=SX(0)),
            Discrete(done.variable, done.pre, SX(1), memoryless=SX(1)),
        ]
    return _replaced(system, loops, [(system.rehearsal, value)])


def _without_still_relations(system: System, loops: Solution) -> Solution:
    """Inline the relations that turn out to compare parameters, as many a library's asserts do."""
    found = shapes(system, [each.indicator for each in system.relations], [])
    pairs = list(zip(system.relations, found, strict=True))
    system.relations = [each for each, shape in pairs if shape.varies]
    still = [(each.symbol, each.truth) for each, shape in pairs if not shape.varies]
    return _replaced(system, loops, still)


def _replaced(system: System, loops: Solution, pairs: list[tuple[SX, SX]]) -> Solution:
    system.substitute(pairs)
    values, residuals = substituted((list(loops.values.values()), loops.residuals), pairs)
    return Solution(dict(zip(loops.values, values, strict=True)), loops.torn, residuals)


def _calculated(system: System, unknown: Unknown, value: SX) -> Variable:
    start = system.nominal(value).item()
    return replace(unknown.variable, value=value, start=start, role="parameter")


def _late_rates(system: System, loops: Solution, rates: SX) -> None:
    """Work out derivatives that only events, assertions and initial equations ask for."""
    used = symbols_in(system.parts()) - symbols_in([each.symbol for each in loops.torn])
    settled = {*system.states, *loops.torn, *loops.values}
    late = [
        each
        for key, each in system.unknowns.items()
        if key in used and each.integral and each not in settled
    ]
    moving = column([system.time, *(state.symbol for state in system.states)])
    pairs = []
    for rate in late:
        assert rate.integral is not None
        value = loops.values.get(rate.integral)
        if value is None or casadi.depends_on(value, column(each.symbol for each in loops.torn)):
            raise unsupported(f"{rate.name}, since an algebraic loop determines it", rate.place)
        pairs.append((rate.symbol, jtimes(value, moving, column([1, rates]))))
    system.substitute(pairs)


def _projected(system: System, rates: SX) -> SX:
    """Return the rates, less any part that would carry the states across their invariants."""
    if not system.invariants:
        return rates
    invariants = column(each.residual for each in system.invariants)
    states = column(state.symbol for state in system.states)
    allowed = symbols_in([states, system.time, *(each.symbol for each in system.free)])
    jumping = symbols_in([each.state for each in system.reinits])
    used = symbols_in(invariants) - system.parameters.keys()
    if not used <= allowed - jumping:
        construct = "a nonlinear constraint among states that holds an event or an algebraic loop"
        raise unsupported(construct, system.invariants[0].place)
    slopes = jacobian(invariants, states)
    drift = slopes @ rates + jacobian(invariants, system.time)
    multipliers = casadi.ldl_solve(casadi.densify(drift), *casadi.ldl(slopes @ slopes.T))
    return casadi.densify(rates - slopes.T @ multipliers)


def _left_limits(system: System, loops: Solution) -> list[tuple[SX, SX]]:
    """Return `pre` of continuous variables: their expressions, with all else as it was before."""
    values = column(each.right for each in system.left_limits)
    used = symbols_in(values)
    for each in system.left_limits:
        if casadi.depends_on(each.right, column(unknown.symbol for unknown in loops.torn)):
            raise unsupported("pre() of a variable that an algebraic loop determines", each.place)
    earlier = [(each.variable.value, each.pre) for each in system.discretes]
    for relation in system.relations:
        if relation.symbol.element_hash() in used:
            held = system.add_helper(f"'truth {len(system.discretes) + 1}'", "Boolean")
            system.discretes.append(Discrete(held.variable, held.pre, relation.symbol))
            earlier.append((relation.symbol, held.pre))
    before = entries(substituted(values, earlier))
    return list(zip((each.left for each in system.left_limits), before, strict=True))


def _timed(system: System, moving: list[Unknown]) -> tuple[Relation, ...]:
    """Return the relations, with the instant of each one that depends on time alone."""
    symbols = [system.time, *(each.symbol for each in moving), *entries(stack(system.inputs))]
    symbols += [each.symbol for each in system.delays]
    found = shapes(system, [each.indicator for each in system.relations], symbols)
    relations = []
    for relation, shape in zip(system.relations, found, strict=True):
        if shape.holds == {0} and not shape.curved and not shape.unsteady:
            offset = substitute(relation.indicator, system.time, SX(0))
            slope = casadi.densify(jacobian(relation.indicator, system.time))
            relation = replace(relation, instant=-offset / slope)
        relations.append(relation)
    return tuple(relations)


def _reinit(system: System, states: list[Unknown]) -> SX | None:
    if not system.reinits:
        return None
    values = {state: state.symbol for state in states}
    for each in system.reinits:
        sign = -1 if each.state.is_op(casadi.OP_NEG) else 1
        if (state := system.unknown(sign * each.state)) not in values:
            raise InputError(
                "reinit() is applied to a variable that is not a state.",
                place=each.place,
                fix="Apply it to a variable under der() that no constraint ties to others.",
            )
        values[state] = casadi.if_else(each.active, sign * each.value, values[state])
    return column(values.values())
