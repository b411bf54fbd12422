"""Which inputs, states and parameters each variable depends on, through loops and events too."""

from collections.abc import Iterator

from casadi import SX, jacobian_sparsity

from orchestrator.compilers.embedded.layout import Layout, column

Graph = dict[int, list[int]]
"""For each slot, those that its value is found from."""


def dependencies(layout: Layout) -> tuple[list[tuple[int, ...]], list[tuple[int, ...]]]:
    """Return, by slot, the inputs and states it follows, and the knowns it starts from."""
    model, slots = layout.model, layout.slots
    running: Graph = dict(_solved(layout, "loops", model.residuals))
    for name, expressions in (
        ("relations", column(each.indicator for each in layout.relations)),
        ("discretes", column(each.update for each in model.events.discretes)),
        ("previous", layout.symbols["discretes"]),
        *layout.computed.items(),
    ):
        running |= zip(slots[name], _used(layout, expressions), strict=True)
    starting = running | dict(_solved(layout, "start", model.initial.residuals))
    starting |= zip(slots["states"], _used(layout, model.initial.states), strict=True)
    for slot, used in zip(slots["previous"], _used(layout, model.initial.discretes), strict=True):
        starting[slot] = running[slot] + used
    return (
        _reached(running, [*slots["inputs"], *slots["states"]], layout.size),
        _reached(starting, [*slots["parameters"], *slots["inputs"]], layout.size),
    )


def _used(layout: Layout, expressions: SX) -> list[list[int]]:
    """Return the slots that each expression holds, in a condition or otherwise."""
    pattern = jacobian_sparsity(column([expressions]), layout.vector).T
    starts, slots = pattern.colind(), pattern.row()
    return [slots[starts[k] : starts[k + 1]] for k in range(expressions.numel())]


def _solved(layout: Layout, name: str, residuals: SX) -> Iterator[tuple[int, list[int]]]:
    """Yield each unknown of a system, with the slots in the equation that is matched to it."""
    if residuals.numel():
        _, equations, unknowns, *_ = jacobian_sparsity(residuals, layout.symbols[name]).btf()
        used = _used(layout, residuals)
        for equation, unknown in zip(equations, unknowns, strict=True):
            yield layout.slots[name][unknown], used[equation]


def _reached(graph: Graph, knowns: list[int], size: int) -> list[tuple[int, ...]]:
    users: list[list[int]] = [[] for _ in range(size)]
    for slot, used in graph.items():
        for each in used:
            users[each].append(slot)
    reached: list[list[int]] = [[] for _ in range(size)]
    for known in knowns:
        waiting = [known]
        while waiting:
            slot = waiting.pop()
            if reached[slot][-1:] != [known]:
                reached[slot].append(known)
                waiting += users[slot]
    return [tuple(each) for each in reached]
