"""Which unknowns each equation holds and how, which one it is for, and in what order to solve."""

from collections.abc import Iterable, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX, Function, symvar
from scipy.sparse import csgraph, csr_array

from orchestrator.model.expressions import column
from orchestrator.model.system import System

_NONE: frozenset[int] = frozenset()


class Shape(NamedTuple):
    """How an expression depends on the unknowns, which are given by their numbers."""

    holds: frozenset[int] = _NONE
    curved: frozenset[int] = _NONE
    """Those in which it is not linear."""
    unsteady: frozenset[int] = _NONE
    """Those whose coefficient may change during a run, and so may vanish."""
    varies: bool = False
    """Whether it depends on anything but parameters."""


def shapes(system: System, expressions: Sequence[SX], unknowns: Sequence[SX]) -> list[Shape]:
    """Return each expression's shape. Derivatives cannot tell it: they are blind to a jump."""
    whole = column(expressions)
    symbols = symvar(whole)
    numbers = {symbol.element_hash(): i for i, symbol in enumerate(unknowns)}
    leaves = [
        Shape(frozenset([numbers[key]]), varies=True)
        if key in numbers
        else Shape(varies=key not in system.parameters)
        for key in (symbol.element_hash() for symbol in symbols)
    ]
    function = Function("shapes", [column(symbols)], [whole])
    work, found = [Shape()] * function.sz_w(), [Shape()] * len(expressions)
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, target = function.instruction_input(k), function.instruction_output(k)
        if operation == casadi.OP_OUTPUT:
            found[target[1]] = work[sources[0]]
        elif operation == casadi.OP_INPUT:
            work[target[0]] = leaves[sources[1]]
        else:
            work[target[0]] = _combined(operation, *(work[source] for source in sources))
    return found


def _combined(operation: int, a: Shape = Shape(), b: Shape = Shape()) -> Shape:  # noqa: B008
    holds, curved, unsteady = a.holds | b.holds, a.curved | b.curved, a.unsteady | b.unsteady
    if operation == casadi.OP_MUL:
        curved |= a.holds & b.holds
        unsteady |= (a.holds if b.varies else _NONE) | (b.holds if a.varies else _NONE)
    elif operation == casadi.OP_DIV:
        curved |= b.holds
        unsteady |= holds if b.varies else _NONE
    elif operation == casadi.OP_IF_ELSE_ZERO:
        curved, unsteady = curved | a.holds, holds
    elif operation not in (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE):
        curved = unsteady = holds
    return Shape(holds, curved, unsteady, a.varies or b.varies)


def _matrix(rows: Sequence[Iterable[int]], width: int) -> csr_array:
    weights = [row if isinstance(row, Mapping) else dict.fromkeys(row, 1.0) for row in rows]
    starts = np.cumsum([0, *map(len, weights)], dtype=np.int32)
    columns = np.array([j for row in weights for j in row], dtype=np.int32)
    values = np.array([value for row in weights for value in row.values()], dtype=float)
    return csr_array((values, columns, starts), shape=(len(rows), width))


def matching(rows: Sequence[Iterable[int]], width: int) -> list[int]:
    """Give as many rows as possible a column of their own; the others get -1."""
    if not rows or not width:
        return [-1] * len(rows)
    return csgraph.maximum_bipartite_matching(_matrix(rows, width), perm_type="column").tolist()


def cheapest_matching(costs: Sequence[Mapping[int, int]], width: int) -> list[int]:
    """Give each row a column, at the least cost. Such a matching must exist; costs are positive."""
    if not costs:
        return []
    _, columns = csgraph.min_weight_full_bipartite_matching(_matrix(costs, width))
    return columns.tolist()


def blocks(needs: Sequence[Iterable[int]]) -> list[list[int]]:
    """Group the items that need each other, and put each group after those that it needs."""
    if not needs:
        return []
    count, labels = csgraph.connected_components(_matrix(needs, len(needs)), connection="strong")
    groups: list[list[int]] = [[] for _ in range(count)]
    order: TopologicalSorter[int] = TopologicalSorter()
    label = labels.tolist()
    for item, needed in enumerate(needs):
        groups[label[item]].append(item)
        order.add(label[item], *({label[other] for other in needed} - {label[item]}))
    return [groups[group] for group in order.static_order()]


def reachable(needs: Sequence[Iterable[int]], wanted: Iterable[int]) -> set[int]:
    """Return the wanted items and all that they need."""
    found, pending = set[int](), list(wanted)
    while pending:
        if (item := pending.pop()) not in found:
            found.add(item)
            pending += needs[item]
    return found
