"""Several connected Models as one."""

from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from itertools import chain
from typing import Any

from casadi import SX, symvar

from orchestrator.errors import InputError, suggest
from orchestrator.model.expressions import column, entries, leaves, substituted, symbols_in
from orchestrator.model.model import Events, Initial, Model, Variable, stack
from orchestrator.model.passes.solving import solve
from orchestrator.model.system import Equation, System, Unknown

Link = tuple[str, float, float]
"""An output's name, a factor and an offset."""


def join(models: Mapping[str, Model], links: Mapping[str, Link | list[Link]]) -> Model:
    """Return one Model, with `plant.` before each name.

    `links` ties inputs to outputs: input = factor*output + offset, or the sum of a list of these.
    """
    time, initial = SX.sym("time"), SX.sym("initial")
    parts = [_renamed(model, name, time, initial) for name, model in models.items()]
    whole = _side_by_side(" + ".join(model.name for model in parts), parts, time, initial)
    inputs = {each.name: each for each in whole.inputs}
    for name in links.keys() - inputs.keys():
        raise InputError(f'"{name}" is not an input of any plant.', fix=suggest(name, inputs))
    tied = [inputs.pop(name) for name in links]
    ties = [Equation(each.value, _sum(whole, links[each.name]), each.name) for each in tied]
    system = System(whole.name, whole.name)
    system.parameters = {each.value.element_hash(): each for each in whole.parameters}
    unknowns = [Unknown(each, each.name, SX(each.start)) for each in tied]
    solution = solve(system, ties, unknowns)
    looped = tuple(each.variable for each in solution.torn)
    values = [(each.symbol, value) for each, value in solution.values.items()]
    joined = replace(
        whole,
        inputs=tuple(inputs.values()),
        initial=Initial(SX(0, 1)),
        algebraics=(*whole.algebraics, *looped),
        residuals=column([whole.residuals, *solution.residuals]),
        defined=(*whole.defined, *(each.variable for each in solution.values)),
    )
    start = _start(system, whole, ties, unknowns, looped)
    return replace(substituted(joined, values), initial=start)


def _sum(model: Model, links: Link | list[Link]) -> SX:
    terms = links if isinstance(links, list) else [links]
    return sum(factor * model.variable(output).value + offset for output, factor, offset in terms)


def _renamed(model: Model, plant: str, time: SX, initial: SX) -> Model:
    """Return a copy in symbols of its own: the same Model may serve for several plants."""
    shared = {model.time.element_hash(): time, model.events.initial.element_hash(): initial}
    fresh = [
        (symbol, shared.get(symbol.element_hash(), SX.sym(f"{plant}.{symbol.name()}")))
        for symbol in symvar(column(leaves(model)))
    ]
    model = substituted(model, fresh)

    def named(variable: Variable) -> Variable:
        return replace(variable, name=f"{plant}.{variable.name}")

    groups = ("parameters", "inputs", "states", "defined", "algebraics")
    renamed: dict[str, Any] = {key: tuple(map(named, getattr(model, key))) for key in groups}
    discretes = tuple(
        replace(each, variable=named(each.variable)) for each in model.events.discretes
    )
    return replace(model, events=replace(model.events, discretes=discretes), **renamed)


def _side_by_side(name: str, parts: list[Model], time: SX, initial: SX) -> Model:
    def merged(items: list[Any], *skipped: str) -> Iterator[tuple[str, Any]]:
        for key in (each.name for each in fields(items[0]) if each.name not in skipped):
            values = [getattr(item, key) for item in items]
            yield key, column(values) if isinstance(values[0], SX) else tuple(chain(*values))

    events = [part.events for part in parts]
    jumps = [stack(p.states) if p.events.reinit is None else p.events.reinit for p in parts]
    reinit = column(jumps) if any(each.reinit is not None for each in events) else None
    return Model(
        name=name,
        time=time,
        initial=Initial(**dict(merged([part.initial for part in parts]))),
        events=Events(**dict(merged(events, "reinit", "initial")), reinit=reinit, initial=initial),
        **dict(merged(parts, "name", "time", "initial", "events", "description")),
    )


def _start(
    system: System,
    whole: Model,
    ties: list[Equation],
    tied: list[Unknown],
    looped: tuple[Variable, ...],
) -> Initial:
    """Return the start, in which one plant's initial equations may need another's output."""
    own, events = whole.initial, whole.events
    guesses = [(each.symbol, each.guess) for each in tied]
    start = replace(
        own,
        algebraics=column([own.algebraics, *(each.start for each in looped)]),
        guesses=substituted(own.guesses, guesses),
    )
    if not symbols_in([own.states, own.discretes, own.residuals]) & symbols_in(guesses):
        return substituted(start, guesses)
    unknowns, equations = _start_problem(whole, entries(start.guesses))
    unknowns, equations = tied + unknowns, ties + equations
    at_start = [(events.initial, 1), *((each.symbol, 0) for each in events.tickers)]
    solution = solve(system, substituted(equations, at_start), unknowns)
    solved = Initial(
        states=stack(whole.states),
        algebraics=stack([*whole.algebraics, *looped]),
        discretes=column(each.pre for each in events.discretes),
        unknowns=column(each.symbol for each in solution.torn),
        guesses=column(each.guess for each in solution.torn),
        residuals=column(solution.residuals),
    )
    solved = substituted(solved, ((each.symbol, x) for each, x in solution.values.items()))
    return substituted(solved, ((w.symbol, SX.sym(f"start of {w.name}")) for w in solution.torn))


def _start_problem(whole: Model, guesses: list[SX]) -> tuple[list[Unknown], list[Equation]]:
    """Return all that the plants must solve at the start, as one system."""
    own, events = whole.initial, whole.events
    rows = [
        *zip(entries(stack(whole.states)), entries(own.states), strict=True),
        *zip((each.pre for each in events.discretes), entries(own.discretes), strict=True),
        *((each.variable.value, each.update) for each in events.discretes),
        *((each.symbol, each.truth) for each in events.relations),
    ]
    starts = [
        *((each.value, SX(each.start)) for each in whole.states),
        *((symbol, None) for symbol, _ in rows[len(whole.states) :]),
        *((each.value, SX(each.start)) for each in whole.algebraics),
        *zip(entries(own.unknowns), guesses, strict=True),
    ]
    rows += [(each, SX(0)) for each in entries(column([whole.residuals, own.residuals]))]
    unknowns = [Unknown(Variable(each.name(), each), whole.name, start) for each, start in starts]
    return unknowns, [Equation(left, right, whole.name) for left, right in rows]
