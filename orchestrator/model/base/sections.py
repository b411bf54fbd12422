"""Parses the equations and the statements of Base Modelica."""

from collections.abc import Callable
from typing import Any

from orchestrator.model.base.expressions import ExpressionParser
from orchestrator.model.flat import Tree, literal

_STOPS = ("", "end", "else", "elseif", "elsewhen", "equation", "algorithm", "external")


class SectionParser(ExpressionParser):
    """Reads what follows `equation` or `algorithm`."""

    def equations(self) -> list[Tree]:
        return self._block(self._equation)

    def statements(self) -> list[Tree]:
        return self._block(self._statement)

    def comment(self) -> str:
        """Read a description and an annotation, and return the former."""
        text = ""
        while self.cursor.word[:1] == '"':
            text += self.cursor.string()
            self.cursor.accept("+")
        if self.cursor.accept("annotation"):
            self.cursor.skip_brackets()
        return text

    def _block(self, one: Callable[[], tuple[str, Tree]]) -> list[Tree]:
        cursor, found = self.cursor, []
        with cursor.nested():
            while cursor.word not in _STOPS and cursor.ahead() not in ("equation", "algorithm"):
                if cursor.word != "annotation":
                    first = cursor.position
                    kind, node = one()
                    found.append({kind: node | {"span": cursor.span(first)}})
                self.comment()
                cursor.expect(";")
        return found

    def _equation(self) -> tuple[str, Tree]:
        if keyword := self.cursor.accept("if", "when"):
            branches, otherwise = self._branches(keyword, self.equations)
            return keyword.title(), {"branches": branches, "else_branch": otherwise}
        if self.cursor.accept("for"):
            return "For", {
                "indices": self.indices(),
                "equations": self._loop("for", self.equations),
            }
        left = self.expression()
        if self.cursor.accept("="):
            return "Equality", {"lhs": left, "rhs": self.expression()}
        return self._action(left, [])

    def _statement(self) -> tuple[str, Tree]:
        cursor = self.cursor
        if keyword := cursor.accept("if", "when"):
            branches, otherwise = self._branches(keyword, self.statements)
            blocks = [{"cond": test, "stmts": body} for test, body in branches]
            key = "cond_blocks" if keyword == "if" else "blocks"
            return keyword.title(), {key: blocks, "else_block": otherwise}
        if cursor.accept("for"):
            indices = self.indices()
            return "For", {"indices": indices, "equations": self._loop("for", self.statements)}
        if cursor.accept("while"):
            test = self.expression()
            return "While", {"block": {"cond": test, "stmts": self._loop("while", self.statements)}}
        if keyword := cursor.accept("break", "return"):
            return keyword.title(), {}
        left = self.expression()
        if not cursor.accept(":="):
            return self._action(left, [])
        if "Tuple" in left:
            targets = [self._target(each) for each in left["Tuple"]["elements"]]
            return self._action(self.expression(), targets)
        return "Assignment", {"comp": self._target(left), "value": self.expression()}

    def _branches(self, keyword: str, body: Callable[[], list[Tree]]) -> tuple[list, list[Tree]]:
        branches: list[tuple[Tree, list[Tree]]] = []
        while not branches or self.cursor.accept(f"else{keyword}"):
            test = self.expression()
            self.cursor.expect("then")
            branches.append((test, body()))
        otherwise = body() if keyword == "if" and self.cursor.accept("else") else []
        self.cursor.expect("end", keyword)
        return branches, otherwise

    def _loop(self, keyword: str, body: Callable[[], list[Tree]]) -> list[Tree]:
        self.cursor.expect("loop")
        found = body()
        self.cursor.expect("end", keyword)
        return found

    def _action(self, call: Tree, outputs: list[Any]) -> tuple[str, Tree]:
        if own := call.get("FunctionCall"):
            return "FunctionCall", {"comp": own["name"], "args": own["args"], "outputs": outputs}
        if "BuiltinCall" not in call:
            raise self.cursor.expected('"=" or ":="')
        name, arguments = call["BuiltinCall"]["function"], call["BuiltinCall"]["args"]
        if name == "Assert" and len(arguments) > 1:
            return name, dict(zip(("condition", "message", "level"), arguments, strict=False))
        if name == "Reinit" and len(arguments) == 2:
            return name, {"state": arguments[0], "value": arguments[1]}
        if name in ("Terminate", "Print"):  # a Model cannot end a run, but by failing it
            stop = literal("the model calls terminate()")
            return "Assert", {"condition": literal(name == "Print"), "message": stop}
        construct = f"{name[0].lower()}{name[1:]}()"
        return "Refused", {"condition": literal(False), "construct": construct}

    def _target(self, tree: Tree) -> Tree | None:
        """Return what is assigned to as a list of names, each with its subscripts."""
        if "Empty" in tree:
            return None
        parts: list[Tree] = []
        subscripts: list[Tree] = []
        while "VarRef" not in tree:
            if "Index" in tree:
                subscripts = [*tree["Index"]["subscripts"], *subscripts]
            elif "FieldAccess" in tree:
                parts.append({"ident": tree["FieldAccess"]["field"], "subs": subscripts})
                subscripts = []
            else:
                raise self.cursor.expected("a variable before this")
            tree = next(iter(tree.values()))["base"]
        parts.append({"ident": tree["VarRef"]["name"]["name"], "subs": subscripts})
        return {"parts": parts[::-1]}
