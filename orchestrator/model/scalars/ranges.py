"""Interval arithmetic on counters, which shows that a loop ends whatever its data are."""

from math import inf

import casadi
from casadi import SX

from orchestrator.model.scalars.values import Value

Interval = tuple[float, float]
Fact = tuple[int, bool] | None
"""The identity of a condition, and whether it holds."""

_ANY, _TRUTH = (-inf, inf), (0.0, 1.0)
_DEEPEST = 60


def decided(condition: Value) -> Value:
    """Return True or False for a condition that can be only that, and else the condition."""
    if not isinstance(condition, SX):
        return bool(condition)
    low, high = _interval(condition, None, {}, 0)
    return bool(low) if low == high else condition


def _interval(value: SX, given: Fact, known: dict[object, Interval], depth: int) -> Interval:
    """Return bounds on a value, where the condition `given` holds."""
    if value.is_constant():
        return float(value), float(value)
    if value.is_leaf() or depth > _DEEPEST:
        return _ANY
    if (key := (value.element_hash(), given)) not in known:
        known[key] = _of_operation(value, given, known, depth + 1)
    return known[key]


def _of_operation(value: SX, given: Fact, known: dict[object, Interval], depth: int) -> Interval:
    # CasADi writes `if c then a else b` as the sum of `c ? a : 0` and `!c ? b : 0`.
    parts = [value.dep(i) for i in range(value.n_dep())]
    terms = parts if value.is_op(casadi.OP_ADD) else [value]
    if all(each.is_op(casadi.OP_IF_ELSE_ZERO) for each in terms):
        branches = {_fact(each.dep(0)): each.dep(1) for each in terms}
        key = next(iter(branches))[0]
        if len(branches) == len(terms) and all(fact[0] == key for fact in branches):
            cases = [given] if given and given[0] == key else [(key, True), (key, False)]
            found = [_interval(branches.get(fact, SX(0)), fact, known, depth) for fact in cases]
            return min(low for low, _ in found), max(high for _, high in found)
    if (rule := _RULES.get(value.op())) is None:
        return _ANY
    return rule(*(_interval(each, None, known, depth) for each in parts))


def _fact(condition: SX) -> tuple[int, bool]:
    holds = True
    while condition.is_op(casadi.OP_NOT):
        condition, holds = condition.dep(0), not holds
    return condition.element_hash(), holds


def _truth(always: bool, never: bool) -> Interval:
    return (1, 1) if always else (0, 0) if never else _TRUTH


_RULES: dict[int, Value] = {
    casadi.OP_ADD: lambda a, b: (a[0] + b[0], a[1] + b[1]),
    casadi.OP_SUB: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    casadi.OP_NEG: lambda a: (-a[1], -a[0]),
    casadi.OP_LT: lambda a, b: _truth(a[1] < b[0], a[0] >= b[1]),
    casadi.OP_LE: lambda a, b: _truth(a[1] <= b[0], a[0] > b[1]),
    casadi.OP_NOT: lambda a: _truth(a == (0, 0), a[0] > 0),
    casadi.OP_AND: lambda a, b: _truth(a[0] > 0 and b[0] > 0, (0, 0) in (a, b)),
    casadi.OP_OR: lambda a, b: _truth(a[0] > 0 or b[0] > 0, a == b == (0, 0)),
}
