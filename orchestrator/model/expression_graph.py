"""CasADi expressions as a graph that Python can walk, however deep they are."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import casadi
from casadi import SX

from orchestrator.errors import InputError

K = TypeVar("K")
V = TypeVar("V")


@dataclass(frozen=True, eq=False, slots=True)
class Node:
    """A symbol, a constant or one operation."""

    op: int
    """One of CasADi's `OP_...` codes."""
    operands: tuple["Node", ...]
    value: SX

    @property
    def constant(self) -> float | None:
        """The number, if the node is one."""
        return float(self.value) if self.op == casadi.OP_CONST else None

    def applied(self, operands: Sequence[SX]) -> SX:
        """Return this node's operation on other operands."""
        if not operands:
            return self.value
        return SX.unary(self.op, *operands) if len(operands) == 1 else SX.binary(self.op, *operands)


class Graph:
    """Expressions in which equal parts are one node. Operands come before their users."""

    def __init__(self) -> None:
        self._by_content: dict[object, Node] = {}
        # Each entry keeps its expression alive, since the key is that expression's address.
        self._by_address: dict[int, tuple[Node, SX]] = {}

    @property
    def nodes(self) -> list[Node]:
        return list(self._by_content.values())

    def add(self, expressions: SX) -> list[Node]:
        """Return the node of each element of a column."""
        return [self.node(each) for each in casadi.densify(SX(expressions)).nonzeros()]

    def node(self, expression: SX) -> Node:
        """Return the node of a scalar expression."""
        known = self._by_address
        expression = SX(expression)
        pending: list[tuple[SX, int, list[int] | None]] = [
            (expression, expression.element_hash(), None)
        ]
        while pending:
            value, address, parts = pending.pop()
            if address in known:
                continue
            if parts is None:
                below = [(each, each.element_hash(), None) for each in _operands(value)]
                pending += [(value, address, [each[1] for each in below]), *reversed(below)]
            else:
                known[address] = self._unique(value, tuple(known[i][0] for i in parts)), value
        return known[expression.element_hash()][0]

    def above(self, expressions: SX) -> set[Node]:
        """Return the nodes of the expressions, and all that are made from them."""
        found = set(self.add(expressions))
        for node in self.nodes:
            if not found.isdisjoint(node.operands):
                found.add(node)
        return found

    def below(self, expressions: SX) -> set[Node]:
        """Return the nodes of the expressions, and all that they are made of."""
        found = set(self.add(expressions))
        for node in reversed(self.nodes):
            if node in found:
                found.update(node.operands)
        return found

    def _unique(self, value: SX, operands: tuple[Node, ...]) -> Node:
        op = value.op()
        if op == casadi.OP_CONST:
            content: object = repr(float(value))
        else:
            content = (op, operands) if operands else value.element_hash()
        return self._by_content.setdefault(content, Node(op, operands, value))


def _operands(value: SX) -> list[SX]:
    if value.is_leaf():
        return []
    if value.is_call() or value.is_output():
        raise InputError(
            "the model calls a function that has no equations to work on.",
            fix="Write that function out in Modelica, with no loop of unknown length.",
        )
    return [value.dep(i) for i in range(value.n_dep())]


def fold(
    key: K,
    done: dict[K, V],
    needs: Callable[[K], Sequence[K]],
    compute: Callable[[K, list[V]], V],
) -> V:
    """Return `compute(key, results of needs(key))`, memoised in `done` and with no recursion."""
    pending = [key]
    while pending:
        top = pending[-1]
        if top in done:
            pending.pop()
            continue
        needed = needs(top)
        if missing := [each for each in needed if each not in done]:
            pending += reversed(missing)
        else:
            done[top] = compute(top, [done[each] for each in needed])
    return done[key]


def branch_conditions(graph: Graph, roots: Iterable[Node]) -> dict[Node, tuple[Node, ...]]:
    """Return, for each node under the roots, the if-conditions that hold wherever it is used."""
    conditions: dict[Node, tuple[Node, ...]] = dict.fromkeys(roots, ())
    for node in reversed(graph.nodes):
        if node not in conditions:
            continue
        for position, operand in enumerate(node.operands):
            held = conditions[node]
            if node.op == casadi.OP_IF_ELSE_ZERO and position == 1:
                held = (*held, node.operands[0])
            earlier = conditions.get(operand, held)
            conditions[operand] = tuple(each for each in earlier if each in held)
    return conditions
