"""Calling a CasADi function on NumPy arrays, without the conversions of an ordinary call."""

import numpy as np
from casadi import Function
from numpy.typing import ArrayLike, NDArray


class EvaluationError(ArithmeticError):
    """A function gave up part of the way, as an integrator does that runs out of steps."""


class Runner:
    """A function with dense arguments, bound to arrays of its own. Matrices go by columns."""

    def __init__(self, function: Function) -> None:
        self._function = function
        self._buffer, self._evaluate = function.buffer()
        self._arguments = [np.zeros(function.numel_in(i)) for i in range(function.n_in())]
        self._results = [np.zeros(function.numel_out(i)) for i in range(function.n_out())]
        for index, argument in enumerate(self._arguments):
            if not function.sparsity_in(index).is_dense():
                raise ValueError(f"argument {index} of {function.name()} is not dense")
            self._buffer.set_arg(index, argument.data)
        for index, result in enumerate(self._results):
            if not function.sparsity_out(index).is_dense():
                raise ValueError(f"result {index} of {function.name()} is not dense")
            self._buffer.set_res(index, result.data)

    def __call__(self, *arguments: ArrayLike) -> list[NDArray[np.float64]]:
        """Return the results as flat arrays, which the next call overwrites."""
        for place, argument in zip(self._arguments, arguments, strict=True):
            place[:] = argument
        self._evaluate()
        if self._buffer.ret():
            raise EvaluationError(self._function.name())
        return self._results
