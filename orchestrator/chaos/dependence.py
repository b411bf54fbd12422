"""How an expression depends on the random variables: on which, and whether as a polynomial."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import inf

import casadi

from orchestrator.chaos.basis import Support
from orchestrator.model.expression_graph import Node, fold

SUMS = (casadi.OP_ADD, casadi.OP_SUB, casadi.OP_NEG, casadi.OP_TWICE)
_PRODUCTS = (casadi.OP_MUL, casadi.OP_SQ)


@dataclass(frozen=True, slots=True)
class Dependence:
    support: Support = frozenset()
    degree: float = 0
    """The total degree; infinite for what is no polynomial."""
    linear: bool = False
    """Whether the last operation is linear in those of its operands that are random."""


class Dependences:
    """The Dependence of any node, given that of the random symbols."""

    def __init__(self, symbols: Mapping[Node, Dependence]) -> None:
        self._known = dict(symbols)

    def __getitem__(self, node: Node) -> Dependence:
        return self._known.get(node) or fold(node, self._known, _operands, _combined)


def _operands(node: Node) -> Sequence[Node]:
    return node.operands


def _combined(node: Node, operands: list[Dependence]) -> Dependence:
    support = Support().union(*(each.support for each in operands))
    if not support:
        return Dependence()
    first, last = operands[0], operands[-1]
    if (
        node.op == casadi.OP_ADD
        and all(each.op == casadi.OP_IF_ELSE_ZERO for each in node.operands)
        and not (first.linear or last.linear)
    ):
        # CasADi writes `if` as a sum of two branches. Each one alone has a jump that the sum lacks.
        return Dependence(support, inf)
    if (
        node.op in SUMS
        or (node.op == casadi.OP_MUL and not (first.support and last.support))
        or (node.op == casadi.OP_DIV and not last.support)
        or (node.op == casadi.OP_IF_ELSE_ZERO and not first.support)
    ):
        return Dependence(support, max(first.degree, last.degree), linear=True)
    return Dependence(support, first.degree + last.degree if node.op in _PRODUCTS else inf)
