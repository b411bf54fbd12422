"""A user's own expression in Modelica, such as a cost, as a CasADi expression."""

from collections.abc import Callable

from casadi import SX

from orchestrator.errors import InputError, suggest
from orchestrator.model.base.expressions import ExpressionParser
from orchestrator.model.base.tokens import Cursor
from orchestrator.model.flat import Flat, Tree, Unsupported, nodes_in, reference
from orchestrator.model.reading import translating
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.builtins import BUILTINS
from orchestrator.model.scalars.declarations import Declarations
from orchestrator.model.scalars.scope import Scope

_FUNCTIONS = (*BUILTINS, "Floor", "Ceil", "Integer", "Div", "Mod", "Rem", "NoEvent")


def expression_value(text: str, lookup: Callable[[str], SX | float]) -> SX:
    """Return the scalar that the text stands for. Its relations make no events.

    `lookup` gets each name whole, such as `time` or `tank.T[2]`, and raises for an unknown one.
    """
    with translating(""):
        cursor = Cursor(text, quotes_matter=True)
        tree = _FormulaParser(cursor).expression()
        if cursor.word:
            raise cursor.expected("an operator")
        for call in nodes_in(tree, "BuiltinCall"):
            name = text[call["span"][0] :].partition("(")[0].strip()
            if name not in (known := [each[0].lower() + each[1:] for each in _FUNCTIONS]):
                raise InputError(f'"{name}" is no function of values.', fix=suggest(name, known))
        flat = Flat("", "", "", {}, [], [], {}, {}, lambda _: "", lambda _: "")
        try:
            with flat.at(None):
                value = Scope(_Names(flat, lookup), literal=True).value(tree)
        except Unsupported as error:
            raise InputError(f"an expression cannot hold {error.construct}.") from error
    if not isinstance(value, SX | int | float):
        raise InputError("this expression is not a number.", fix="Use sum() for an array.")
    return v.symbolic(value)


class _FormulaParser(ExpressionParser):
    """Takes `tank.T[2]` as one name."""

    def _selections(self, tree: Tree) -> Tree:
        if "VarRef" not in tree:
            return super()._selections(tree)
        cursor, name = self.cursor, tree["VarRef"]["name"]["name"]
        while sign := cursor.accept(".", "["):
            inside = (
                cursor.name() if sign == "." else f"{','.join(cursor.listed(cursor.take, ']'))}]"
            )
            name += sign + inside
        return reference(name)


class _Names(Declarations):
    def __init__(self, flat: Flat, lookup: Callable[[str], SX | float]) -> None:
        super().__init__(flat, {}, set(), {})
        self._lookup = lookup

    def lookup(self, name: str) -> SX | float:
        return self._lookup(name)
