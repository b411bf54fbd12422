"""Building blocks of laws that run in Python and as generated C alike."""

from collections.abc import Callable, Mapping, Sequence
from functools import cache
from itertools import accumulate
from math import inf
from typing import TypeAlias

import casadi as ca
import numpy as np
from casadi import DM, MX, SX, Function
from numpy.typing import ArrayLike

Expression: TypeAlias = SX | MX
Kernel = Callable[[Function], Function]
"""What is done to a function that runs very often: compiling it, or for export nothing."""


def portable(function: Function) -> Function:
    """Leave a function as it is, so that C can be generated from it."""
    return function


def dense_function(
    name: str, arguments: Sequence[Expression], results: Sequence[Expression]
) -> Function:
    """Return a function whose results have no structural zeros."""
    return Function(name, list(arguments), [ca.densify(each) for each in results])


def is_finite(values: Expression) -> Expression:
    """Return 1 for each element that is neither NaN nor infinite."""
    return ca.fabs(values) < inf


def all_finite(values: Expression) -> Expression:
    """Return 1 if no element is NaN or infinite."""
    return is_finite(ca.sum1(ca.vec(values)))


def largest(values: Expression) -> Expression:
    """Return the largest element, or 0 if that is more or there is none."""
    return ca.mmax(ca.vertcat(0, ca.vec(values)))


def clip(values: Expression, low: object, high: object) -> Expression:
    """Return the values, brought within bounds."""
    return ca.fmin(ca.fmax(values, low), high)


@cache
def inverse_root(size: int) -> Function:
    """Return the function from a positive definite H to a W with W W' = H^-1."""
    matrix = SX.sym("matrix", size, size)
    root = ca.chol(ca.triu2symm(ca.triu(matrix))) if size else matrix
    return dense_function("inverse_root", [matrix], [ca.solve(root, SX.eye(size))])


def only_if(condition: MX, name: str, work: Callable[..., MX], otherwise: MX, *arguments: MX) -> MX:
    """Return `work(*arguments)`, evaluated only if the condition holds, or else `otherwise`."""
    symbols = [MX.sym("given", each.sparsity()) for each in arguments]
    kept = MX.sym("kept", *otherwise.shape)
    taken = dense_function(name, [kept, *symbols], [work(*symbols)])
    skipped = Function(f"{name}_skipped", [kept, *symbols], [kept])
    return Function.if_else(f"{name}_if", taken, skipped)(condition, otherwise, *arguments)


class Constants:
    """Numbers that stand in expressions as symbols, so that compiled code does not hold them."""

    def __init__(self) -> None:
        self.symbols = SX(0, 1)
        self.values: list[float] = []

    def __call__(self, values: ArrayLike) -> SX:
        """Return a new symbol for each number, as a column or in the shape of a matrix."""
        numbers = np.asarray(values, dtype=float)
        symbols = SX.sym("constant", numbers.size)
        self.symbols = ca.vertcat(self.symbols, symbols)
        self.values += numbers.ravel(order="F").tolist()
        return ca.reshape(symbols, *numbers.shape) if numbers.ndim == 2 else symbols

    def copy(self) -> "Constants":
        """Return the same constants, to which more can be added apart."""
        other = Constants()
        other.symbols, other.values = self.symbols, list(self.values)
        return other

    def function(self, name: str, arguments: Sequence[SX], results: Sequence[SX]) -> Function:
        """Return a function that has the numbers in place of their symbols."""
        filled = ca.substitute(list(results), [self.symbols], [SX(DM(self.values)[:, 0])])
        return dense_function(name, arguments, filled)


class Layout:
    """Named matrices laid end to end in one column, such as a law's memory."""

    def __init__(self, **shapes: int | tuple[int, int]) -> None:
        self._shapes = {
            name: shape if isinstance(shape, tuple) else (shape, 1)
            for name, shape in shapes.items()
        }
        self._edges = [0, *accumulate(rows * columns for rows, columns in self._shapes.values())]
        self.size = self._edges[-1]

    def span(self, name: str) -> slice:
        """Return where a part lies."""
        index = list(self._shapes).index(name)
        return slice(self._edges[index], self._edges[index + 1])

    def split(self, column: Expression) -> dict[str, Expression]:
        """Return the parts of a column."""
        parts = zip(self._shapes.items(), ca.vertsplit(column, self._edges), strict=True)
        return {name: ca.reshape(part, shape) for (name, shape), part in parts}

    def join(self, parts: Mapping[str, object]) -> MX:
        """Return the column of these parts."""
        return ca.vertcat(*(ca.vec(ca.densify(MX(parts[name]))) for name in self._shapes))
