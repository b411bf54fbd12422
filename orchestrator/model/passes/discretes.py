"""Takes the variables that change at events only out of the continuous equations."""

from casadi import SX

from orchestrator.model.expressions import symbols_in, unchained
from orchestrator.model.flat import unsupported
from orchestrator.model.model import Discrete
from orchestrator.model.passes.graph import blocks, cheapest_matching, matching, shapes
from orchestrator.model.system import Equation, System, Unknown


def separate_discretes(system: System) -> None:
    """Make each a Discrete if it has a memory, and else an expression of relations."""
    unknowns = [unknown for unknown in system.open if unknown.discrete]
    remembered = symbols_in(system.parts())
    updates = _updates(system, unknowns)
    memory = {i for i, each in enumerate(unknowns) if each.pre.element_hash() in remembered}
    needs = [s.holds - memory for s in shapes(system, updates, [each.symbol for each in unknowns])]
    plain = []
    for block in blocks(needs):
        if block[0] in memory or needs[block[0]].intersection(block):
            for i in block:
                _keep(system, unknowns[i], updates[i])
        else:
            plain.append(block[0])
    values = unchained([(unknowns[i].symbol, updates[i]) for i in plain])
    system.define((unknowns[i], value) for i, (_, value) in zip(plain, values, strict=True))
    system.open = [unknown for unknown in system.open if not unknown.discrete]
    _remember_continuous(system, remembered)


def _updates(system: System, unknowns: list[Unknown]) -> list[SX]:
    """Remove from the system the equation `variable = expression` of each; return the latter."""
    number = {unknown: i for i, unknown in enumerate(unknowns)}
    costs: list[dict[int, int]] = [{} for _ in unknowns]
    for row, equation in enumerate(system.equations if unknowns else ()):
        sides = (equation.left, equation.right)
        for right, (side, other) in enumerate((sides, sides[::-1])):
            if (unknown := system.unknown(side)) in number:
                costs[number[unknown]][row] = _cost(system, unknown, other) + right
    for unknown, row in zip(unknowns, matching(costs, len(system.equations)), strict=True):
        if row < 0:
            construct = f'the discrete variable "{unknown.name}" without an equation'
            raise unsupported(f"{construct} of the form {unknown.name} = ...", unknown.place)
    rows = cheapest_matching(costs, len(system.equations))
    chosen, taken = [system.equations[row] for row in rows], set(rows)
    system.equations = [each for row, each in enumerate(system.equations) if row not in taken]
    return [
        each.right if system.unknown(each.left) is unknown else each.left
        for unknown, each in zip(unknowns, chosen, strict=True)
    ]


def _cost(system: System, unknown: Unknown, expression: SX) -> int:
    """Rate `unknown = expression` as its definition: `2*x = n` is more likely meant for x."""
    used = symbols_in(expression)
    if unknown.pre.element_hash() in used:
        return 1
    continuous = any(key in system.unknowns and not system.unknowns[key].discrete for key in used)
    return 100 if continuous else 10


def _keep(system: System, unknown: Unknown, update: SX) -> None:
    system.discretes.append(Discrete(unknown.variable, unknown.pre, update))
    if unknown.fixed:
        system.initial_equations.append(Equation(unknown.pre, unknown.guess, unknown.place))


def _remember_continuous(system: System, remembered: set[int]) -> None:
    """Give a meaning to `pre` of a variable that is not declared discrete."""
    between_events = symbols_in([system.equations, system.initial_equations, system.relations])
    for unknown in system.open:
        if unknown.pre.element_hash() in between_events:
            # This is legal only where the variable is piecewise constant.
            name = f"'held {unknown.name.replace(chr(39), '')}'"
            held = system.add_helper(name, "Real", unknown.start)
            system.discretes.append(Discrete(held.variable, unknown.pre, unknown.symbol))
        elif unknown.pre.element_hash() in remembered:
            system.left_limits.append(Equation(unknown.pre, unknown.symbol, unknown.place))
