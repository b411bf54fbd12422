"""Expressions as Modelica text, in which a part that is used twice is written once, by name."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import casadi

from orchestrator.model.expression_graph import Graph, Node, branch_conditions
from orchestrator.model.writer import syntax
from orchestrator.model.writer.syntax import Text

_SHORT = 20
"""Arithmetic up to this length, or of one step, reads better repeated than named."""
_LONG_CONDITION = 120
_MAX_DEPTH = 40
"""Compilers parse by recursion, so deeper expressions are cut into named parts."""
_ARITHMETIC = (
    casadi.OP_ADD,
    casadi.OP_SUB,
    casadi.OP_MUL,
    casadi.OP_NEG,
    casadi.OP_SQ,
    casadi.OP_TWICE,
)
_ZERO = syntax.constant(0)


@dataclass(frozen=True)
class Part:
    """A subexpression that has a name, and the text that defines it."""

    node: Node
    name: str
    source: str


class Printer:
    """Writes the expressions under some roots."""

    def __init__(
        self,
        graph: Graph,
        roots: Sequence[Node],
        known: Mapping[Node, Text],
        name: Callable[[Node], str],
        *,
        always: Collection[Node] = (),
        events: Collection[Node] = (),
    ) -> None:
        """`known` has the symbols' texts. Parts in `always` get a name even if used only once."""
        self.texts = dict(known)
        definitions: dict[Node, Text] = {}
        uses = _uses(graph, roots, known)
        for node in graph.nodes:
            if node in known or node not in uses:
                continue
            text = self.texts[node] = self._written(node, node in events)
            if node.operands and (node in always or _deserves_name(node, text, uses[node])):
                if text.boolean and node in events and node not in always:
                    continue
                definitions[node] = text
                self.texts[node] = Text(name(node))
        branches = branch_conditions(graph, roots)
        self.parts = [
            Part(node, self.texts[node].source, self._guarded(text, branches[node]).real())
            for node, text in definitions.items()
        ]

    def _written(self, node: Node, event: bool) -> Text:
        if node.constant is not None:
            return syntax.constant(node.constant)
        operands = [self.texts[each] for each in _operands(node)]
        if len(operands) == 3:
            return syntax.choice(*operands)
        if node.op == casadi.OP_IF_ELSE_ZERO:
            if node.operands[0].op == casadi.OP_NOT:
                return syntax.choice(operands[0], _ZERO, operands[1])
            return syntax.choice(operands[0], operands[1], _ZERO)
        return syntax.operation(node.op, operands, event)

    def _guarded(self, text: Text, branch: Sequence[Node]) -> Text:
        """A part that was lifted out of an if-branch must not be evaluated where that was not."""
        for condition in reversed(branch if text.partial else ()):
            if condition in self.texts:
                text = syntax.choice(self.texts[condition], text, _ZERO)
            elif condition.op == casadi.OP_NOT and condition.operands[0] in self.texts:
                text = syntax.choice(self.texts[condition.operands[0]], _ZERO, text)
        return replace(text, partial=False)


def _operands(node: Node) -> Sequence[Node]:
    """Return a node's operands as a person writes them.

    CasADi's `if` is a sum of two branches, and a Model's `a > b` is `0 < a - b`.
    """
    if node.op == casadi.OP_IF_ELSE_ZERO and node.operands[0].op == casadi.OP_NOT:
        return node.operands[0].operands[0], node.operands[1]
    if node.op == casadi.OP_ADD and all(
        each.op == casadi.OP_IF_ELSE_ZERO for each in node.operands
    ):
        for then, otherwise in (node.operands, node.operands[::-1]):
            condition, negation = then.operands[0], otherwise.operands[0]
            if negation.op == casadi.OP_NOT and negation.operands[0] is condition:
                return condition, then.operands[1], otherwise.operands[1]
    if node.op in (casadi.OP_LT, casadi.OP_LE):
        zero, difference = node.operands
        if (
            zero.constant == 0
            and difference.op == casadi.OP_SUB
            and not any(each.operands for each in difference.operands)
        ):
            return difference.operands[::-1]
    return node.operands


def _uses(graph: Graph, roots: Sequence[Node], known: Collection[Node]) -> Counter[Node]:
    uses = Counter(roots)
    for node in reversed(graph.nodes):
        if node in uses and node not in known:
            uses.update(_operands(node))
    return uses


def _deserves_name(node: Node, text: Text, uses: int) -> bool:
    if text.boolean:
        return text.depth > 2 * _MAX_DEPTH or (uses > 1 and len(text.source) > _LONG_CONDITION)
    if uses > 1 and (node.op not in _ARITHMETIC or (text.depth > 1 and len(text.source) > _SHORT)):
        return True
    return text.depth > _MAX_DEPTH
