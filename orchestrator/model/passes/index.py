"""Index reduction: differentiates the constraints among states, and chooses the states.

Pryce's signature method says how often to differentiate each equation, and Mattsson and
Soderlind's dummy derivatives give up one state for each time. Where no choice of states holds
everywhere, as for a pendulum in x and y, all of them stay, and the constraint is an invariant.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from orchestrator.errors import InputError
from orchestrator.model.passes.elimination import Elimination, Row, coefficients
from orchestrator.model.passes.graph import blocks, cheapest_matching, matching, shapes
from orchestrator.model.system import Equation, System, Unknown

Signature = list[dict[int, int]]
"""For each equation, the highest order in which it holds each variable."""


def reduce_index(system: System) -> None:
    """Fill `system.states`, and leave in `system.open` one unknown for each equation."""
    signature = _signature(system)
    _check_balance(system, signature)
    times, orders = _offsets(signature)
    written = {unknown for unknown in system.unknowns.values() if unknown.rate}
    chains = [_chain(system, each, order) for each, order in zip(system.open, orders, strict=True)]
    versions = [_versions(system, *pair) for pair in zip(system.equations, times, strict=True)]
    system.equations = [each[-1] for each in versions]
    rows = [i for i, count in enumerate(times) if count]
    slopes = coefficients(
        system, [versions[i][-1].residual for i in rows], [chain[-1].symbol for chain in chains]
    )
    matrix, columns = dict(zip(rows, slopes, strict=True)), set(range(len(chains)))
    kept, level = list(orders), 1
    while matrix:
        matrix = {i: {j: row[j] for j in row if j in columns} for i, row in matrix.items()}
        candidates = {j: chains[j][-1 - level] for row in matrix.values() for j in row}
        order = sorted(candidates, key=lambda j: (_worth(system, candidates[j], written), -j))
        columns, loose = _dummies(matrix, order)
        for j in columns:
            kept[j] -= 1
        for i in matrix:
            if i in loose:
                system.invariants += versions[i][:-level]
            else:
                system.equations.append(versions[i][-1 - level])
        level += 1
        matrix = {i: row for i, row in matrix.items() if i not in loose and times[i] >= level}
    system.states = [each for chain, n in zip(chains, kept, strict=True) for each in chain[:n]]
    system.open = [each for chain, n in zip(chains, kept, strict=True) for each in chain[n:]]


def _signature(system: System) -> Signature:
    places = []
    for j, variable in enumerate(system.open):
        unknown: Unknown | None = variable
        order = 0
        while unknown:
            places.append((unknown.symbol, j, order))
            unknown, order = unknown.rate, order + 1
    found = shapes(system, [each.residual for each in system.equations], [p[0] for p in places])
    return [{places[k][1]: places[k][2] for k in sorted(shape.holds)} for shape in found]


def _check_balance(system: System, signature: Signature) -> None:
    matched = matching([list(row) for row in signature], len(system.open))
    idle = [each for each, j in zip(system.equations, matched, strict=True) if j < 0]
    missing = [system.open[j] for j in sorted(set(range(len(system.open))).difference(matched))]
    if not idle and not missing:
        return
    surplus = len(idle) - len(missing)
    amount = f"{abs(surplus)} equation{'s' * (abs(surplus) > 1)}"
    state = f"unbalanced, with {amount} too {'many' if surplus > 0 else 'few'}"
    faults, fixes = [], []
    if missing:
        names = ", ".join(f'"{unknown.name}"' for unknown in missing[:5])
        faults.append(f"no equation is left for {names}{', ...' * (len(missing) > 5)}")
        fixes.append("add an equation or a connection, or declare an `input` or a `parameter`")
    if idle:
        which = f"the equation at {idle[0].place}" if missing else "this equation"
        faults.append(f"{which} has no unknown left to determine")
        fixes.append("remove an equation that repeats or contradicts others")
    raise InputError(
        f"{system.name} is {state if surplus else 'singular'}: {', and '.join(faults)}.",
        place=(missing[0].place if missing else idle[0].place),
        fix=f"To mend it, {'; '.join(fixes)}.",
    )


def _offsets(signature: Signature) -> tuple[list[int], list[int]]:
    """Return how often to differentiate each equation, and each variable's highest order then."""
    size = len(signature)
    triplets = [(i, j, order) for i, row in enumerate(signature) for j, order in row.items()]
    rows, columns, values = np.array(triplets, dtype=int).reshape(-1, 3).T
    times, orders = np.zeros(size, dtype=int), np.zeros(size, dtype=int)
    np.maximum.at(orders, columns, values)
    highest = [[j for j, order in row.items() if order == orders[j]] for row in signature]
    if -1 not in matching(highest, size):
        return times.tolist(), orders.tolist()
    top = int(values.max()) + 1
    matched = cheapest_matching([{j: top - n for j, n in row.items()} for row in signature], size)
    on_diagonal = np.array([row[j] for row, j in zip(signature, matched, strict=True)])
    while not np.array_equal(times, times := orders[matched] - on_diagonal):
        np.maximum.at(orders, columns, values + times[rows])
    return times.tolist(), orders.tolist()


def _chain(system: System, unknown: Unknown, order: int) -> list[Unknown]:
    chain = [unknown]
    for _ in range(order):
        chain.append(system.rate(chain[-1]))
    return chain


def _versions(system: System, equation: Equation, times: int) -> list[Equation]:
    """Return an equation and its first derivatives."""
    versions = [equation]
    for _ in range(times):
        last = versions[-1]
        if inputs := system.inputs_in(last.residual):
            raise InputError(
                f'this ties a state to the input "{inputs[0]}", so it needs the derivative of an '
                "input, which jumps at each sample.",
                place=equation.place,
                fix="Put a first-order lag, or a resistance, between the input and the state.",
            )
        sides = system.time_derivative(last.left), system.time_derivative(last.right)
        versions.append(Equation(*sides, equation.place))
    return versions


def _worth(system: System, unknown: Unknown, written: set[Unknown]) -> tuple[int, ...]:
    """Rate a variable as a state."""
    jumps = any(system.unknown(reinit.state) is unknown for reinit in system.reinits)
    named, started = unknown.integral is None, unknown.start is not None
    return jumps, named, unknown.preference, unknown in written, unknown.fixed, started


def _dummies(matrix: dict[int, Row], order: Sequence[int]) -> tuple[set[int], set[int]]:
    """Return the columns to give up, early ones first, and the rows that have no safe choice."""
    names = list(matrix)
    elimination = Elimination([dict(row) for row in matrix.values()])
    chosen = {j for j in order if elimination.eliminate(j)}
    left = list(elimination.rows.items())
    holders = defaultdict(list)
    for k, (_, row) in enumerate(left):
        for j in row:
            holders[j].append(k)
    loose = set()
    for group in blocks([{k for j in row for k in holders[j]} for _, row in left]):
        columns = {j for k in group for j in left[k][1]}
        if len(columns) == len(group):
            chosen |= columns
        else:
            loose |= {names[left[k][0]] for k in group}
    return chosen, loose
