"""What a Modelica expression evaluates to, and the arithmetic of that.

A scalar is a Python number, Boolean or string where it is known at compile time, and else an SX.
An array is a NumPy array of objects. A record or a component is a dict.
"""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import casadi
import numpy as np
from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import check_size

Value = Any


@dataclass(frozen=True)
class Callee:
    """A function that is passed to another, with the arguments that are bound already."""

    name: str
    arguments: dict[str, Value]


def shaped(items: Sequence[Value], shape: Sequence[int]) -> Value:
    """Return scalars in row-major order as an array, or as one scalar for the shape ()."""
    if not shape:
        return items[0]
    result = np.empty(len(items), dtype=object)
    for i, item in enumerate(items):  # one at a time, or NumPy would look inside an SX
        result[i] = item
    return result.reshape(shape)


def shape_of(value: Value) -> tuple[int, ...]:
    return value.shape if isinstance(value, np.ndarray) else ()


def elements(value: Value) -> list[Value]:
    return list(value.flat) if isinstance(value, np.ndarray) else [value]


def rows(value: Value) -> list[Value]:
    """Return the slices of an array along its first dimension."""
    return [value[i] for i in range(len(value))]


def array(items: Sequence[Value]) -> Value:
    """Return `{a, b, ...}`."""
    shape = _common_shape([shape_of(item) for item in items] or [()])
    return shaped([each for item in items for each in elements(item)], (len(items), *shape))


def filled(value: Value, shape: Sequence[int]) -> Value:
    check_size((*shape, *shape_of(value)))
    return shaped(elements(value) * prod(shape), (*shape, *shape_of(value)))


def each(function: Callable[..., Value], *values: Value) -> Value:
    """Apply a function of scalars to each element or field; a scalar goes with every element."""
    if isinstance(values[0], dict):
        return {key: each(function, *(value[key] for value in values)) for key in values[0]}
    if not (shapes := [value.shape for value in values if isinstance(value, np.ndarray)]):
        return function(*values)
    shape = _common_shape(shapes)
    columns = [value.flat if shape_of(value) else [value] * prod(shape) for value in values]
    return shaped([each(function, *items) for items in zip(*columns, strict=True)], shape)


def paired(left: Value, right: Value) -> list[tuple[Value, Value]]:
    """Return the matching scalars of two values that must have the same structure."""
    if isinstance(left, dict) and isinstance(right, dict) and left.keys() <= right.keys():
        return [pair for key in left for pair in paired(left[key], right[key])]
    if isinstance(left, dict) or isinstance(right, dict):
        raise InputError("the two sides are not records of the same kind.")
    if not elements(left) and not elements(right):
        return []
    if not _common_shape([shape_of(left), shape_of(right)]):
        return [(left, right)]
    return [pair for both in zip(left.flat, right.flat, strict=True) for pair in paired(*both)]


def _common_shape(shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    for shape in shapes:
        if shape != shapes[0]:
            raise InputError(f"the sizes {list(shapes[0])} and {list(shape)} do not agree.")
    return shapes[0]


def symbolic(value: Value) -> SX:
    return value if isinstance(value, SX) else SX(float(value))


def choose(condition: Value, then: Value, otherwise: Value) -> Value:
    if not isinstance(condition, SX):
        return then if condition else otherwise

    def pick(first: Value, second: Value) -> Value:
        if isinstance(first, str) or same(first, second):
            return first  # strings serve in messages only
        return casadi.if_else(condition, symbolic(first), symbolic(second))

    return each(pick, then, otherwise)


def same(first: Value, second: Value) -> bool:
    if isinstance(first, SX) and isinstance(second, SX):
        return bool(first.element_hash() == second.element_hash())
    return not isinstance(first, SX) and not isinstance(second, SX) and first == second


def both(first: Value, second: Value) -> Value:
    if isinstance(first, SX) and isinstance(second, SX):
        return casadi.logic_and(first, second)
    known, other = (second, first) if isinstance(first, SX) else (first, second)
    return (other if isinstance(other, SX) else bool(other)) if known else False


def either(first: Value, second: Value) -> Value:
    if isinstance(first, SX) and isinstance(second, SX):
        return casadi.logic_or(first, second)
    known, other = (second, first) if isinstance(first, SX) else (first, second)
    return True if known else other


def negation(value: Value) -> Value:
    return casadi.logic_not(value) if isinstance(value, SX) else not value


def arithmetic(function: Callable[..., Value]) -> Callable[..., Value]:
    """Wrap a function of CasADi's, to give a number for numbers: NaN or inf, never an error."""

    def apply(*arguments: Value) -> Value:
        result = function(*map(symbolic, arguments))
        return float(result) if result.is_constant() else result

    return apply


def _exact(function: Callable[[Value, Value], Value]) -> Callable[[Value, Value], Value]:
    """Like `arithmetic`, but whole numbers stay whole, and strings and Booleans are welcome."""
    general = arithmetic(function)

    def apply(first: Value, second: Value) -> Value:
        if isinstance(first, SX) or isinstance(second, SX):
            return general(first, second)
        return function(first, second)

    return apply


add, subtract, times = _exact(operator.add), _exact(operator.sub), _exact(operator.mul)
divide, power = arithmetic(operator.truediv), arithmetic(operator.pow)
COMPARISONS = {
    name: _exact(getattr(operator, name.lower().replace("neq", "ne")))
    for name in ("Lt", "Le", "Gt", "Ge", "Eq", "Neq")
}


def reduced(function: Callable[[Value, Value], Value], items: list[Value], empty: Value) -> Value:
    """Combine in pairs, so that the expression is shallow however many the items are."""
    if len(items) < 2:
        return items[0] if items else empty
    half = (len(items) + 1) // 2
    halves = reduced(function, items[:half], empty), reduced(function, items[half:], empty)
    return each(function, *halves)


def multiply(left: Value, right: Value) -> Value:
    """Return `left * right`: the scalar, dot or matrix product."""
    if not shape_of(left) or not shape_of(right):
        return each(times, left, right)
    if left.ndim > 1:
        return array([multiply(row, right) for row in rows(left)])
    if right.ndim > 1:
        return array([multiply(left, row) for row in rows(right.T)])
    return reduced(add, elements(each(times, left, right)), 0)


def identity(size: int) -> Value:
    check_size((size, size))
    return shaped([int(i == j) for i in range(size) for j in range(size)], (size, size))


def concatenated(axis: int, items: Sequence[Value], dimensions: int = 0) -> Value:
    """Join arrays along an axis, after giving each at least `dimensions` dimensions."""
    shapes = [(*shape_of(item), *[1] * (dimensions - len(shape_of(item)))) for item in items]
    _common_shape([(*shape[:axis], *shape[axis + 1 :]) for shape in shapes])
    parts = [shaped(elements(item), shape) for item, shape in zip(items, shapes, strict=True)]
    return np.concatenate(parts, axis=axis)
