"""Functions that are not defined everywhere, at quadrature nodes that may leave their domain.

A node can lie where no real plant does: far out in a normal tail, or below an empty tank's floor.
There the argument is moved to the domain's edge, so that the model stays finite, and a check tells
the user.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

import casadi
from casadi import SX

from orchestrator.model.expression_graph import Node

# Just inside each edge, where the slope is still finite: an optimiser differentiates the model.
_TINY = 1e-100
_NEARLY_ONE = 1 - 1e-15
_SIGN_DEPTH = 8


@dataclass(frozen=True)
class Domain:
    """The interval that the first operand of an operation must lie in."""

    what: str
    low: float
    high: float = inf
    bounded: bool = True
    """Whether the function is finite at the edge, so that the edge is a fair stand-in."""


_ROOT = Domain("a square root", 0)
_DOMAINS = {
    casadi.OP_SQRT: _ROOT,
    casadi.OP_LOG: Domain("a logarithm", 0, bounded=False),
    casadi.OP_ASIN: Domain("asin", -1, 1),
    casadi.OP_ACOS: Domain("acos", -1, 1),
}
_POWERS = (casadi.OP_POW, casadi.OP_CONSTPOW)


def domain(node: Node) -> Domain | None:
    """Return an operation's domain, unless its operand can be seen to stay within it."""
    found = _DOMAINS.get(node.op)
    if node.op in _POWERS:
        exponent = node.operands[1].constant
        if exponent is None or not exponent.is_integer():
            found = Domain("a power", 0, bounded=exponent is None or exponent > 0)
    if found and found.high == inf and _never_negative(node.operands[0]):
        return None
    return found


def within(node: Node, operands: Sequence[SX]) -> SX:
    """Return the condition that the operands lie in the domain of an operation that has one."""
    limits, argument = _DOMAINS.get(node.op, _ROOT), operands[0]
    if limits.high < inf:
        return casadi.fabs(argument) <= limits.high
    inside = argument >= 0 if limits.bounded else argument > 0
    if _exponent_is_open(node):
        return casadi.logic_or(inside, _is_whole(operands[1]))
    return inside


def continued(node: Node) -> Callable[[Sequence[SX]], SX]:
    """Return the node's operation, made to hold its value beyond the edge of its domain."""
    limits = domain(node)
    if limits is None:
        return node.applied

    def operation(operands: Sequence[SX]) -> SX:
        argument, *others = operands
        if limits.high < inf:
            held = casadi.fmin(casadi.fmax(argument, -_NEARLY_ONE), _NEARLY_ONE)
        else:
            held = casadi.fmax(argument, _TINY)
        if _exponent_is_open(node):
            held = casadi.if_else(_is_whole(others[0]), argument, held)
        return node.applied([held, *others])

    return operation


def divisor(node: Node) -> Node | None:
    """Return what an operation divides by, if that could change its sign."""
    if node.op in (casadi.OP_DIV, casadi.OP_INV) and not _never_negative(node.operands[-1]):
        return node.operands[-1]
    return None


def _exponent_is_open(node: Node) -> bool:
    """A power whose exponent is a parameter may still be a whole one, fit for any base."""
    return node.op in _POWERS and node.operands[1].constant is None


def _is_whole(exponent: SX) -> SX:
    return exponent <= casadi.floor(exponent)


def _never_negative(node: Node, depth: int = _SIGN_DEPTH) -> bool:
    if node.constant is not None:
        return node.constant >= 0
    if node.op in (casadi.OP_SQ, casadi.OP_FABS, casadi.OP_EXP, casadi.OP_SQRT, casadi.OP_COSH):
        return True
    parts = (_never_negative(each, depth - 1) for each in node.operands)
    if depth and node.op == casadi.OP_FMAX:
        return any(parts)
    if depth and node.op in (casadi.OP_ADD, casadi.OP_MUL, casadi.OP_DIV, casadi.OP_FMIN):
        return all(parts)
    return False
