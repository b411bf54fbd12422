"""A Modelica expression of a study's own, such as a cost: `price * house.heat`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from casadi import SX, Function, densify

from orchestrator.model.expressions import column, entries
from orchestrator.model.formulas import expression_value


@dataclass(frozen=True, eq=False)
class Formula:
    """A scalar expression, as a function of the values of the names in it."""

    names: tuple[str, ...]
    function: Function

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Return the formula of a text, or refuse it."""
        symbols: dict[str, SX] = {}
        value = expression_value(text, lambda name: symbols.setdefault(name, SX.sym(name)))
        function = Function("formula", [column(symbols.values())], [densify(value)])
        return cls(tuple(symbols), function)

    def evaluator(self) -> Callable[[Sequence[float]], float]:
        """Return `function` for numbers, without the conversions of an ordinary call."""
        arguments, result = np.zeros(len(self.names)), np.zeros(1)
        buffer, evaluate = self.function.buffer()
        buffer.set_arg(0, arguments.data)
        buffer.set_res(0, result.data)

        def value(values: Sequence[float], _kept: object = buffer) -> float:
            arguments[:] = values
            evaluate()
            return result.item()

        return value


def formula_function(name: str, text: str, groups: Mapping[str, Sequence[str]]) -> Function:
    """Return a formula as a function of one vector for each group of names.

    A name that is in several groups is read from the last.
    """
    formula = Formula.parse(text)
    vectors = {key: SX.sym(key, len(names)) for key, names in groups.items()}
    symbols = {
        each: symbol
        for key, names in groups.items()
        for each, symbol in zip(names, entries(vectors[key]), strict=True)
    }
    value = formula.function(column(symbols[each] for each in formula.names))
    return Function(name, list(vectors.values()), [densify(SX(value))], list(groups), [name])
