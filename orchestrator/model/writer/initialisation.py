"""A Model's start, as start modifiers, free parameters and initial equations."""

from collections.abc import Iterator, Mapping, Sequence
from math import isfinite

from casadi import vertcat

from orchestrator.model.expression_graph import Graph, Node
from orchestrator.model.expressions import column
from orchestrator.model.model import Model, Variable, stack
from orchestrator.model.writer import declarations
from orchestrator.model.writer.expressions import Printer
from orchestrator.model.writer.names import Names, number
from orchestrator.model.writer.start import start_values
from orchestrator.model.writer.syntax import Text


class Initialisation:
    """A start that depends on parameters alone is a modifier; any other is an equation."""

    def __init__(
        self, model: Model, graph: Graph, symbols: Mapping[Node, Text], names: Names
    ) -> None:
        self._model, self._graph, initial = model, graph, model.initial
        self._starts = dict(
            zip(graph.add(stack(model.states)), graph.add(initial.states), strict=True)
        )
        unknowns = graph.add(initial.unknowns)
        self._first = dict(zip(unknowns, graph.add(initial.guesses), strict=True))
        # An unknown that is some state's start goes by that state's name.
        states = {start: symbols[state] for state, start in reversed(self._starts.items())}
        self._free = {node: Text(names.numbered("w")) for node in unknowns if node not in states}
        self._symbols = {**symbols, **{n: states[n] for n in unknowns if n in states}, **self._free}
        roots = graph.add(vertcat(initial.states, initial.residuals))
        moving = vertcat(
            model.time, stack((*model.inputs, *model.states, *model.algebraics)), initial.unknowns
        )
        guesses = graph.add(vertcat(initial.guesses, initial.algebraics))
        self._unsettled = graph.above(moving)
        roots += [node for node in guesses if node not in self._unsettled]
        self._printer = Printer(graph, roots, self._symbols, lambda _: names.numbered("s"))

    def modifiers(self) -> dict[Variable, list[str]]:
        """Return the `start` and `fixed` of each state and algebraic unknown."""
        model, starts = self._model, list(self._starts.values())
        guesses = self.guesses([*starts, *self._graph.add(model.initial.algebraics)])
        fixed = [[] if node in self._unsettled else ["fixed = true"] for node in starts]
        fixed += [[] for _ in model.algebraics]
        variables = (*model.states, *model.algebraics)
        return {v: [guess, *more] for v, guess, more in zip(variables, guesses, fixed, strict=True)}

    def guesses(self, nodes: Sequence[Node]) -> list[str]:
        """Return start modifiers: an expression where it is in parameters, else its number."""
        nodes = [self._first.get(node, node) for node in nodes]
        values = start_values(self._model, column(each.value for each in nodes))
        texts = self._printer.texts
        return [
            f"start = {texts[node].real()}"
            if node in texts and node not in self._unsettled
            else f"start = {number(value if isfinite(value) else 0)}"
            for node, value in zip(nodes, values, strict=True)
        ]

    def parameters(self) -> Iterator[str]:
        """Declare the start's unknowns that are no states, and its named parts."""
        free = {node: text.source for node, text in self._free.items()}
        for part in self._printer.parts:
            if part.node in self._unsettled:
                free[part.node] = part.name
            else:
                yield f"final parameter Real {part.name} = {part.source};"
        for (node, name), guess in zip(free.items(), self.guesses(list(free)), strict=True):
            plain = Variable(name, node.value)
            yield declarations.scalar("parameter", name, plain, [guess, "fixed = false"])

    def equations(self) -> Iterator[str]:
        texts = self._printer.texts
        for part in self._printer.parts:
            if part.node in self._unsettled:
                yield f"{part.name} = {part.source};"
        for state, start in self._starts.items():
            if start in self._unsettled and texts[start] != texts[state]:
                yield f"{texts[state].source} = {texts[start].real()};"
        for node in self._graph.add(self._model.initial.residuals):
            yield f"0 = {texts[node].real()};"
