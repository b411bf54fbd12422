"""A model's functions and their sparse derivatives, as C that holds none of their numbers."""

import re
from dataclasses import dataclass
from typing import Any

import casadi as ca
from casadi import SX, Function

from orchestrator.compilers.casadi_c import c_source

from ..symbolic import Constants

Fields = dict[str, Any]
"""The values of a C structure, by field."""

_DEFINITION = re.compile(r"^(?=/\* \w+:\()", re.MULTILINE)
_NUMBER = re.compile(r"^(  [aw][\[\d\]]+=)(-?\d[\d.e+-]*);$", re.MULTILINE)
_ARGUMENT_CHECK = re.compile(r"arg\[\d\]\? (arg\[\d\]\[\d+\]) : 0")
_RESULT_CHECK = re.compile(r"if \(res\[\d\]!=0\) ")
_INLINE_EXTREMES = {
    "return fmax(x, y);": "return x > y || y != y ? x : y;",
    "return fmin(x, y);": "return x < y || y != y ? x : y;",
}


@dataclass(frozen=True)
class Symbol:
    """The name of a generated function."""

    name: str


class GeneratedCode:
    """Collects functions of (a, b, data), each with values and a sparse matrix."""

    def __init__(self, constants: Constants) -> None:
        self._constants = constants
        self._expressions: dict[str, tuple[list[SX], list[SX], Fields]] = {}

    def add(self, name: str, arguments: list[SX], values: SX, matrix: SX | None = None) -> Fields:
        """Return the fields of a `mpc_function`. `finish` completes them."""
        by_rows = SX(0, values.numel()) if matrix is None else matrix.T
        starts, columns = by_rows.sparsity().get_ccs()
        name = f"mpc_model_{name}"
        fields = {
            "code": Symbol(name),
            "rows": by_rows.size2(),
            "starts": starts,
            "columns": columns,
        }
        self._expressions[name] = arguments, [ca.densify(values), by_rows], fields
        return fields

    def finish(self) -> str:
        """Return the C file. It depends on the expressions' form alone."""
        functions, numbers = [], list(self._constants.values)
        for name, (arguments, results, fields) in self._expressions.items():
            function = Function(name, [*arguments, self._constants.symbols], results, {"cse": True})
            sizes = function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()
            fields |= {"work": max(sizes), "constants": numbers}
            functions.append(function)

        def looked_up(line: re.Match[str]) -> str:
            numbers.append(float(line[2]))
            return f"{line[1]}arg[3][{len(numbers) - 1}];"

        def plain(definition: str) -> str:
            """The solver gives every argument, so the tests for a missing one can go."""
            if not definition.startswith("/* mpc_model_"):
                return definition
            checked = _RESULT_CHECK.sub("", _ARGUMENT_CHECK.sub(r"\1", definition))
            return _NUMBER.sub(looked_up, checked)

        text = "".join(map(plain, _DEFINITION.split(c_source("model", functions))))
        for call, comparison in _INLINE_EXTREMES.items():
            text = text.replace(call, comparison)
        return text
