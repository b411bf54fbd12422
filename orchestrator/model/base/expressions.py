"""Parses Modelica's expressions, by precedence climbing."""

from collections.abc import Mapping, Sequence

from orchestrator.model.base.tokens import Cursor
from orchestrator.model.flat import Tree, literal, reference

Enumerations = Mapping[str, Sequence[str]]

PREDEFINED: Enumerations = {
    "StateSelect": ("never", "avoid", "default", "prefer", "always"),
    "AssertionLevel": ("warning", "error"),
}
_NOT, _RELATION, _SUM, _PRODUCT, _POWER = 3, 4, 5, 6, 7
_OPERATORS = {
    "or": (1, "Or"),
    "and": (2, "And"),
    **{"<": (_RELATION, "Lt"), "<=": (_RELATION, "Le"), "==": (_RELATION, "Eq")},
    **{">": (_RELATION, "Gt"), ">=": (_RELATION, "Ge"), "<>": (_RELATION, "Neq")},
    **{"+": (_SUM, "Add"), "-": (_SUM, "Sub"), ".+": (_SUM, "AddElem"), ".-": (_SUM, "SubElem")},
    **{"*": (_PRODUCT, "Mul"), ".*": (_PRODUCT, "MulElem"), "^": (_POWER, "Exp")},
    **{"/": (_PRODUCT, "Div"), "./": (_PRODUCT, "DivElem"), ".^": (_POWER, "ExpElem")},
}


class ExpressionParser:
    """Reads expressions at a cursor. A quoted name is the model's own; a bare one is built in."""

    def __init__(self, cursor: Cursor, enumerations: Enumerations = PREDEFINED) -> None:
        self.cursor, self._enumerations = cursor, enumerations

    def expression(self) -> Tree:
        with self.cursor.nested():
            if self.cursor.accept("if"):
                return self._conditional()
            parts = [self._operation(0)]
            while len(parts) < 3 and self.cursor.accept(":"):
                parts.append(self._operation(0))
        if len(parts) == 1:
            return parts[0]
        step = parts[1] if len(parts) == 3 else None
        return {"Range": {"start": parts[0], "step": step, "end": parts[-1]}}

    def subscripts(self) -> list[Tree]:
        """Read the subscripts in square brackets, if there are any."""
        return self.cursor.listed(self._subscript, "]") if self.cursor.accept("[") else []

    def indices(self) -> list[Tree]:
        """Read `i in 1:n, j in 1:m`."""
        found: list[Tree] = []
        while not found or self.cursor.accept(","):
            name = self.cursor.name()
            self.cursor.expect("in")
            found.append({"name": name, "range": self.expression()})
        return found

    def _conditional(self) -> Tree:
        cursor, branches = self.cursor, []
        while True:
            test = self.expression()
            cursor.expect("then")
            branches.append((test, self.expression()))
            if not cursor.accept("elseif"):
                cursor.expect("else")
                if not cursor.accept("if"):
                    return {"If": {"branches": branches, "else_branch": self.expression()}}

    def _operation(self, lowest: int) -> Tree:
        cursor, first = self.cursor, self.cursor.position
        if sign := cursor.accept("not", "-", ".-", "+", ".+"):
            with cursor.nested():
                operand = self._operation(max(lowest, _NOT if sign == "not" else _PRODUCT))
            name = "Not" if sign == "not" else "Minus" if "-" in sign else "Plus"
            left: Tree = {"Unary": {"op": name, "rhs": operand}}
        else:
            left = self._selections(self._primary())
        previous = 0
        while (found := _OPERATORS.get(cursor.word)) and found[0] >= lowest:
            if found[0] == previous and previous in (_RELATION, _POWER):
                raise cursor.expected("brackets, since this operator cannot be chained")
            cursor.take()
            previous, right = found[0], self._operation(found[0] + 1)
            span = cursor.span(first)
            left = {"Binary": {"op": found[1], "lhs": left, "rhs": right, "span": span}}
        return left

    def _primary(self) -> Tree:
        cursor, word = self.cursor, self.cursor.word
        if word[:1] == '"':
            return literal(cursor.string())
        if word.isascii() and word.lstrip(".")[:1].isdigit():
            cursor.take()
            return literal(int(word) if word.isdigit() and len(word) < 19 else float(word))
        if cursor.accept("true", "false"):
            return literal(word == "true")
        if cursor.accept("("):
            items = cursor.listed(self._output, ")")
            return items[0] if len(items) == 1 else {"Tuple": {"elements": items}}
        if cursor.accept("{"):
            items = cursor.listed(self._argument, "}")
            if len(items) == 1 and items[0].get("ArrayComprehension", {}).pop("bare", False):
                return items[0]
            return {"Array": {"kind": "Array", "elements": items}}
        if cursor.accept("["):
            return self._matrix()
        if not cursor.at_name():
            raise cursor.expected("a number, a name or a bracket")
        return self._named()

    def _named(self) -> Tree:
        cursor, first, bare = self.cursor, self.cursor.position, self.cursor.word[0] != "'"
        name = cursor.name()
        if name in self._enumerations:
            return self._enumerated(self._enumerations[name])
        if not cursor.accept("("):
            return reference(name)
        arguments = cursor.listed(self._argument, ")")
        span = cursor.span(first)
        if not bare:
            text = cursor.text[span[0] : span[1]]
            return {"FunctionCall": {"name": {"name": name}, "args": arguments, "text": text}}
        if name == "String":
            return {"StringConversion": {"args": arguments, "span": span}}
        title = name[0].upper() + name[1:]
        return {"BuiltinCall": {"function": title, "args": arguments, "span": span}}

    def _enumerated(self, choices: Sequence[str]) -> Tree:
        """Read a literal as its number, a conversion as its argument, and the type as a range."""
        if self.cursor.word == "(":
            return self._primary()
        if not self.cursor.accept("."):
            return {"Range": {"start": literal(1), "end": literal(len(choices))}}
        if (choice := self.cursor.name()) not in choices:
            raise self.cursor.expected(f"one of {', '.join(choices)} before this")
        return literal(choices.index(choice) + 1)

    def _selections(self, tree: Tree) -> Tree:
        while True:
            if self.cursor.word == "[":
                tree = {"Index": {"base": tree, "subscripts": self.subscripts()}}
            elif self.cursor.accept("."):
                tree = {"FieldAccess": {"base": tree, "field": self.cursor.name()}}
            else:
                return tree

    def _subscript(self) -> Tree:
        if self.cursor.accept(":"):
            return {"Colon": {}}
        if len(word := self.cursor.word) < 19 and word.isascii() and word.isdigit():  # noqa: SIM102
            if self.cursor.ahead() in (",", "]"):
                return {"Index": {"value": int(self.cursor.take())}}
        return {"Expr": {"expr": self.expression()}}

    def _output(self) -> Tree:
        if self.cursor.word in (",", ")") or self.cursor.accept("_"):
            return {"Empty": {}}
        return self.expression()

    def _argument(self) -> Tree:
        cursor = self.cursor
        if cursor.accept("function"):
            name = cursor.name()
            cursor.expect("(")
            with cursor.nested():
                return {"Partial": {"name": name, "args": cursor.listed(self._argument, ")")}}
        if cursor.ahead() == "=":
            name = cursor.name()
            cursor.take()
            with cursor.nested():
                return {"Named": {"name": name, "value": self._argument()}}
        value = self.expression()
        if cursor.accept("for"):
            return {"ArrayComprehension": {"expr": value, "indices": self.indices(), "bare": True}}
        return value

    def _matrix(self) -> Tree:
        rows = [[self.expression()]]
        while separator := self.cursor.accept(",", ";"):
            rows += [[]] * (separator == ";")
            rows[-1].append(self.expression())
        self.cursor.expect("]")
        joined = [{"Array": {"kind": "Horizontal", "elements": row}} for row in rows]
        return {"Array": {"kind": "Vertical", "elements": joined}}
