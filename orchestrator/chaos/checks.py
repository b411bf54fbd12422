"""The assertions of an expanded model: conditions that must hold at every quadrature node."""

from collections.abc import Iterable, Iterator, Sequence
from math import inf

import casadi
from casadi import SX

from orchestrator.chaos import domains
from orchestrator.chaos.projection import Projector
from orchestrator.model import Assertion, Model, Variable
from orchestrator.model.expression_graph import Graph, Node, branch_conditions

_FIX = "Narrow the distributions, take bounded ones, or lower the order."


class Checks:
    """Builds the assertions that say when an expansion cannot be trusted."""

    def __init__(self, model: Model, graph: Graph, projector: Projector) -> None:
        self._model = model
        self._graph = graph
        self._projector = projector
        self._symbols = {
            each.value.element_hash(): each
            for each in (*model.parameters, *model.states, *model.algebraics)
        }

    def of_source(self) -> Iterator[Assertion]:
        """Yield the model's own assertions. One that only some nodes may break is a warning."""
        for each in self._model.assertions:
            holds = self._everywhere(each.condition)
            if self._is_random(self._graph.node(each.condition)):
                yield Assertion(holds, f"At a quadrature node: {each.message}", each.place, True)
            else:
                yield Assertion(holds, each.message, each.place, each.warning)

    def of_ranges(self, uncertain: Iterable[Variable]) -> Iterator[Assertion]:
        """Yield a warning for each uncertain parameter that could leave its min and max."""
        for each in uncertain:
            if each.minimum > -inf or each.maximum < inf:
                above = each.value >= each.minimum if each.minimum > -inf else SX(1)
                below = each.value <= each.maximum if each.maximum < inf else SX(1)
                message = f"A quadrature node lies beyond the min or max of {each.name}. {_FIX}"
                yield Assertion(self._everywhere(_all([above, below])), message, warning=True)

    def of_domains(self, roots: Sequence[Node]) -> Iterator[Assertion]:
        """Yield an assertion for each operation under the roots that a node could break."""
        for node, branch in branch_conditions(self._graph, roots).items():
            if (limits := domains.domain(node)) and self._is_random(node.operands[0]):
                inside = domains.within(node, [each.value for each in node.operands])
                effect = "is held at the edge" if limits.bounded else "has no value"
                message = (
                    f"At a quadrature node, {limits.what} of {self._names(node.operands[0])} is "
                    f"outside its domain and {effect}, so the statistics are not accurate. {_FIX}"
                )
                yield Assertion(self._everywhere(inside, branch), message, warning=limits.bounded)
            elif (divisor := domains.divisor(node)) and self._is_random(divisor):
                yield self._of_divisor(divisor, branch)

    def _of_divisor(self, divisor: Node, branch: Sequence[Node]) -> Assertion:
        """A state may pass through a harmless 0/0, but a parameter's pole is there to stay."""
        one_sign = casadi.logic_or(
            self._everywhere(divisor.value >= 0, branch),
            self._everywhere(divisor.value <= 0, branch),
        )
        message = (
            f"A divisor made of {self._names(divisor)} changes its sign between quadrature nodes, "
            f"so the mean may not exist. {_FIX}"
        )
        fixed = all(each in self._model.parameters for each in self._random_variables(divisor))
        return Assertion(one_sign, message, warning=bool(branch) or not fixed)

    def _everywhere(self, condition: SX, branch: Sequence[Node] = ()) -> SX:
        if branch:
            unused = casadi.logic_not(_all([each.value for each in branch]))
            condition = casadi.logic_or(unused, condition)
        return _all(self._projector.samples(self._graph.node(condition)))

    def _is_random(self, node: Node) -> bool:
        return bool(self._projector.dependence[node].support)

    def _random_variables(self, node: Node) -> list[Variable]:
        symbols = casadi.symvar(node.value)
        random = (
            each.element_hash() for each in symbols if self._is_random(self._graph.node(each))
        )
        return [self._symbols[address] for address in random if address in self._symbols]

    def _names(self, node: Node) -> str:
        names = [each.name for each in self._random_variables(node)]
        return ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")


def _all(conditions: Sequence[SX]) -> SX:
    """Join in halves, so that many conditions do not make a deep expression."""
    open_ones = [each for each in conditions if not each.is_one()]
    if len(open_ones) < 2:
        return open_ones[0] if open_ones else SX(1)
    half = len(open_ones) // 2
    return SX.binary(casadi.OP_AND, _all(open_ones[:half]), _all(open_ones[half:]))
