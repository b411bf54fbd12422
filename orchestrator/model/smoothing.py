"""A Model without its events, as controllers, the linear tools and the expander need it."""

from dataclasses import replace

from casadi import SX, substitute, symvar

from orchestrator.errors import InputError
from orchestrator.model.expressions import column, substituted, symbols_in
from orchestrator.model.model import Discrete, Events, Model, Relation, Variable, stack


def without_events(model: Model) -> Model:
    """Return the model with its relations inline. Refuse one whose events carry memory."""
    if model.delays:
        raise InputError(
            f"{model.name} has a delay(), which ordinary differential equations cannot hold.",
            fix="State it as the loop's `delay`, or write it as a few lags in series.",
        )
    model = _with_switches_as_unknowns(_without_idle_memory(model))
    events = model.events
    pairs = [
        (events.initial, SX(0)),
        *((each.symbol, each.truth) for each in events.relations),
        *((each.variable.value, each.memoryless) for each in events.discretes),
    ]
    held, plain = column(pair[0] for pair in pairs), column(pair[1] for pair in pairs)
    for _ in range(len(pairs).bit_length()):  # they nest; each pass doubles the depth reached
        plain = substitute(plain, held, plain)
    inline = replace(model, events=Events(), initial=replace(model.initial, discretes=SX(0, 1)))
    return substituted(inline, [(held, plain)])


def _without_idle_memory(model: Model) -> Model:
    """Drop the discrete variables that neither the states nor the outputs depend on.

    A time table, for one, keeps the time of its next event, which its value does not need.
    """
    events = model.events
    remembering = [each for each in events.discretes if each.memoryless is None]
    if not remembering and not events.tickers and events.reinit is None:
        return model
    sources = {each.symbol.element_hash(): each.indicator for each in events.relations}
    sources |= {each.variable.value.element_hash(): each.memoryless for each in events.discretes}
    tainted = symbols_in([_memory(remembering), [each.symbol for each in events.tickers]])
    uses = {key: symbols_in(value) for key, value in sources.items() if key not in tainted}
    while fresh := {key for key in uses.keys() - tainted if uses[key] & tainted}:
        tainted |= fresh
    needed = symbols_in([model.derivatives, model.residuals, stack(model.outputs)])
    if needed & tainted or events.reinit is not None:
        names = [each.variable.name for each in remembering if each.variable.name[-1] != "'"]
        listed = ", ".join(names[:5]) or "when, sample or reinit"
        raise InputError(
            f"{model.name} has discrete events ({listed}), and only smooth or piecewise equations "
            "can be predicted with or expanded.",
            fix="Write the switching with if-expressions, without when, pre, reinit or sample.",
        )

    def is_clean(expression: SX) -> bool:
        return all(symbol.element_hash() not in tainted for symbol in symvar(expression))

    kept = Events(
        tuple(each for each in events.relations if is_clean(each.symbol)),
        discretes=tuple(each for each in events.discretes if is_clean(each.variable.value)),
        initial=events.initial,
    )
    return replace(
        model,
        events=kept,
        defined=tuple(each for each in model.defined if is_clean(each.value)),
        assertions=tuple(each for each in model.assertions if is_clean(each.condition)),
    )


def _memory(discretes: list[Discrete]) -> list[SX]:
    return [symbol for each in discretes for symbol in (each.variable.value, each.pre)]


def _with_switches_as_unknowns(model: Model) -> Model:
    """Give each switch that depends on its own position an algebraic unknown, its indicator.

    A limiter in a loop with no lag, or an ideal diode, is then a piecewise equation like any other.
    """
    events = model.events
    parts = [(each.symbol, each.indicator) for each in events.relations]
    parts += [(each.variable.value, each.memoryless) for each in events.discretes]
    number = {symbol.element_hash(): i for i, (symbol, _) in enumerate(parts)}
    needs = [{number[key] for key in symbols_in(value) & number.keys()} for _, value in parts]
    if not (circular := sorted(_on_cycles(needs))):
        return model
    if circular[-1] >= len(events.relations):
        raise InputError(
            f"{model.name} rounds a value that depends on the result, so it cannot be predicted "
            "with or expanded.",
            fix="Put a lag into that loop.",
        )
    relations, unknowns = list(events.relations), []
    for i in circular:
        unknowns.append(Variable(f"'switch {i + 1}'", SX.sym(f"switch {i + 1}")))
        relations[i] = Relation(relations[i].symbol, unknowns[-1].value, relations[i].strict)
    gaps = stack(unknowns) - column(events.relations[i].indicator for i in circular)
    guesses = column([model.initial.algebraics, SX.zeros(len(unknowns))])
    return replace(
        model,
        algebraics=(*model.algebraics, *unknowns),
        residuals=column([model.residuals, gaps]),
        initial=replace(model.initial, algebraics=guesses),
        events=replace(events, relations=tuple(relations)),
    )


def _on_cycles(needs: list[set[int]]) -> set[int]:
    """Return the items that are left when those that need none, or that none needs, are taken."""
    left = set(range(len(needs)))
    while True:
        needed = set[int]().union(*(needs[i] for i in left))
        if (kept := {i for i in left & needed if needs[i] & left}) == left:
            return left
        left = kept
