"""Modelica's built-in functions of values alone, each with a capital letter."""

from collections.abc import Callable
from functools import partial
from math import inf

import casadi
import numpy as np

from orchestrator.errors import InputError
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.values import Value, each, elements, shape_of, shaped

DIFFUSION = 1e-30
_ELEMENTARY = "sqrt sin cos tan asin acos atan atan2 sinh cosh tanh exp log log10 sign"
_smaller, _larger = v.arithmetic(casadi.fmin), v.arithmetic(casadi.fmax)


def _extreme(pick: Callable[[Value, Value], Value], empty: float, *arguments: Value) -> Value:
    if len(arguments) > 1:
        return each(pick, *arguments)
    return v.reduced(pick, elements(arguments[0]), empty)


def _size(value: Value, dimension: int | None = None) -> Value:
    shape = shape_of(value)
    if dimension is not None and not 1 <= dimension <= len(shape):
        raise InputError(f"size() asks for dimension {dimension} of {len(shape)}.")
    return v.array(shape) if dimension is None else shape[dimension - 1]


def _linspace(first: Value, last: Value, count: int) -> Value:
    v.check_size([count])
    span = v.subtract(last, first)
    return v.array([v.add(first, v.divide(v.times(span, i), count - 1)) for i in range(count)])


def _skew(vector: Value) -> Value:
    x, y, z = elements(vector)
    minus = partial(v.subtract, 0)
    return shaped([0, minus(z), y, z, 0, minus(x), minus(y), x, 0], (3, 3))


def _symmetric(matrix: Value) -> Value:
    places = np.ndindex(matrix.shape)
    return shaped([matrix[min(i, j), max(i, j)] for i, j in places], matrix.shape)


def _matrix(value: Value) -> Value:
    return shaped(elements(value), (*shape_of(value), 1, 1)[:2])


def _semi_linear(x: Value, positive: Value, negative: Value) -> Value:
    """At zero flow the slopes would be undetermined: a trace of diffusion makes them a mean."""
    carried = v.times(x, v.choose(v.COMPARISONS["Ge"](x, 0), positive, negative))
    return v.add(carried, v.times(DIFFUSION, v.subtract(positive, negative)))


BUILTINS: dict[str, Callable[..., Value]] = {
    **{
        name.title(): partial(each, v.arithmetic(getattr(casadi, name)))
        for name in _ELEMENTARY.split()
    },
    "Abs": partial(each, v.arithmetic(casadi.fabs)),
    "Min": partial(_extreme, _smaller, inf),
    "Max": partial(_extreme, _larger, -inf),
    "Sum": lambda value: v.reduced(v.add, elements(value), 0),
    "Product": lambda value: v.reduced(v.times, elements(value), 1),
    "Smooth": lambda _order, value: value,
    "Homotopy": lambda actual, _simplified: actual,
    "SemiLinear": partial(each, _semi_linear),
    "Ndims": lambda value: len(shape_of(value)),
    "Size": _size,
    "Scalar": lambda value: elements(value)[0],
    "Vector": lambda value: v.array(elements(value)),
    "Matrix": _matrix,
    "Promote": lambda value, n: shaped(elements(value), (*shape_of(value), *[1] * n)[:n]),
    "Identity": v.identity,
    "Diagonal": lambda vector: each(
        v.times, v.identity(len(vector)), v.filled(vector, [len(vector)])
    ),
    "Zeros": lambda *shape: v.filled(0, shape),
    "Ones": lambda *shape: v.filled(1, shape),
    "Fill": lambda value, *shape: v.filled(value, shape),
    "Linspace": _linspace,
    "Transpose": lambda matrix: np.swapaxes(matrix, 0, 1),
    "OuterProduct": lambda left, right: v.multiply(_matrix(left), _matrix(right).T),
    "Symmetric": _symmetric,
    "Cross": lambda left, right: v.multiply(_skew(left), right),
    "Skew": _skew,
    "Cat": lambda axis, *arrays: v.concatenated(axis - 1, arrays),
}

SIZE_ARGUMENTS = {
    "Size": slice(1, None),
    "Identity": slice(None),
    "Zeros": slice(None),
    "Ones": slice(None),
    "Fill": slice(1, None),
    "Linspace": slice(2, None),
    "Cat": slice(1),
    "Promote": slice(1, None),
}
"""The arguments that must be whole numbers at compile time."""
