"""Which random variables can reach each unknown of a model, by the structure of its equations."""

from collections.abc import Mapping
from dataclasses import replace

import casadi
from casadi import SX

from orchestrator.chaos.basis import Support
from orchestrator.errors import InputError
from orchestrator.model import Events, Model, stack, without_events
from orchestrator.model.expressions import column, symbols_in

Reach = dict[int, Support]
"""By the `element_hash` of a symbol."""


def reach(model: Model, uncertain: Mapping[str, Support]) -> Reach:
    """Return the random variables behind each state and unknown, given those of the parameters."""
    model = without_events(model)
    x, z, w = stack(model.states), stack(model.algebraics), model.initial.unknowns
    feeds: dict[int, set[int]] = {}

    def feed(sources: set[int], targets: set[int]) -> None:
        for source in sources:
            feeds.setdefault(source, set()).update(targets)

    for expressions in (model.derivatives, model.initial.states):
        for row, state in zip(_rows(expressions), x.nonzeros(), strict=True):
            feed(symbols_in(row), {state.element_hash()})
    for residuals, unknowns in ((model.residuals, z), (model.initial.residuals, w)):
        for sources, targets in _loops(model, residuals, unknowns):
            feed(sources, targets)

    found: Reach = {}
    for name, number in ((name, it) for name, germs in uncertain.items() for it in germs):
        pending = [model.variable(name).value.element_hash()]
        while pending:
            symbol = pending.pop()
            if number not in found.get(symbol, ()):
                found[symbol] = found.get(symbol, Support()) | {number}
                pending += feeds.get(symbol, ())
    return found


def with_certain_relations(model: Model, reached: Reach) -> Model:
    """Return the model with events only where a relation switches for all plants at once."""
    relations = model.events.relations
    random = {symbol for symbol, support in reached.items() if support}
    random |= symbols_in(stack(each.variable for each in model.events.discretes))
    count = -1
    while count < len(random):  # a relation may stand inside another
        count = len(random)
        random |= {e.symbol.element_hash() for e in relations if symbols_in(e.indicator) & random}
    inline = tuple(each for each in relations if each.symbol.element_hash() in random)
    kept = tuple(each for each in relations if each not in inline)
    model = without_events(replace(model, events=replace(model.events, relations=inline)))
    return replace(model, events=Events(relations=kept))


def _loops(model: Model, residuals: SX, unknowns: SX) -> list[tuple[set[int], set[int]]]:
    """Return the symbols in each block of equations, and the unknowns that it is solved for."""
    if not unknowns.numel():
        return []
    addresses = [each.element_hash() for each in unknowns.nonzeros()]
    number = {address: i for i, address in enumerate(addresses)}
    rows = [symbols_in(row) for row in _rows(residuals)]
    entries = [(i, number[each]) for i, row in enumerate(rows) for each in row if each in number]
    pattern = casadi.Sparsity.triplet(
        len(rows), len(number), [i for i, _ in entries], [j for _, j in entries]
    )
    if len(rows) != len(number) or casadi.sprank(pattern) < len(number):
        raise InputError(f"the implicit equations of {model.name} do not fix their unknowns.")
    blocks, row_order, column_order, row_starts, column_starts, _, _ = pattern.btf()
    return [
        (
            set().union(*(rows[i] for i in row_order[row_starts[b] : row_starts[b + 1]])),
            {addresses[j] for j in column_order[column_starts[b] : column_starts[b + 1]]},
        )
        for b in range(blocks)
    ]


def _rows(expressions: SX) -> list[SX]:
    return casadi.densify(column([expressions])).nonzeros()
