"""The Galerkin projection of expressions: exact for polynomials, else by Gauss quadrature."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import product
from math import comb, inf, prod

from casadi import OP_FABS, OP_FMAX, OP_FMIN, OP_LE, OP_LT, OP_MUL, OP_SIGN, SX

from orchestrator.chaos import quadrature
from orchestrator.chaos.basis import Basis, Support, Term
from orchestrator.chaos.dependence import SUMS, Dependence, Dependences
from orchestrator.chaos.domains import continued
from orchestrator.chaos.quadrature import Grid, Rule, Series, Spend, Values, accumulate
from orchestrator.model.expression_graph import Node, fold

_KINKS = (OP_FABS, OP_FMAX, OP_FMIN, OP_LE, OP_LT, OP_SIGN)
_MOST_MULTIPLIED_TERMS = 250
"""A product with more terms than this is cheaper on a Gauss grid that is exact for its degree."""


class Projector:
    """Projects expressions on a basis, given the series that stand for their symbols."""

    def __init__(
        self, basis: Basis, symbols: Mapping[Node, Series], equations: Iterable[Node], spend: Spend
    ) -> None:
        """`equations` are the nodes of all that will be projected."""
        self._basis = basis
        self._symbols = symbols
        self._spend = spend
        self._constant = basis.terms[0]
        self.dependence = Dependences({node: _dependence(each) for node, each in symbols.items()})
        piecewise = any(each.op in _KINKS and self.dependence[each].support for each in equations)
        self._points = quadrature.node_count(basis, piecewise)
        self._series: dict[tuple[Node, bool], Series] = {}
        self._values: dict[tuple[Node, Grid], Values] = {}

    def project(self, node: Node) -> Series:
        """Return the coefficients of an expression."""
        return fold(self._series_key(node, False), self._series, self._needs, self._expanded)

    def certain(self, node: Node) -> SX:
        """Return an expression that depends on no random variable, in the new symbols."""
        return self.project(node)[self._constant]

    def samples(self, node: Node) -> list[SX]:
        """Return an expression at each node of the quadrature rule for its random variables."""
        rule = quadrature.default_rule(self._basis, self.dependence[node].support, self._points)
        return [value for grid in rule for value in self._on_grid(node, grid).values()]

    def built_series(self) -> Iterator[tuple[Node, Series]]:
        """Yield the expressions that have been projected so far."""
        return ((node, series) for (node, whole), series in self._series.items() if not whole)

    def built_values(self) -> Iterator[tuple[Node, Values]]:
        """Yield the random expressions that have been evaluated at quadrature nodes so far."""
        for (node, _), values in self._values.items():
            if self.dependence[node].support:
                yield node, values

    def _series_key(self, node: Node, whole: bool) -> tuple[Node, bool]:
        """A factor is kept whole, beyond the basis' order, so that its product is exact."""
        return node, whole and self.dependence[node].degree > self._basis.order

    def _needs(self, key: tuple[Node, bool]) -> list[tuple[Node, bool]]:
        node, whole = key
        dependence = self.dependence[node]
        if self._rule(dependence, whole):
            return []
        return [self._series_key(each, whole or not dependence.linear) for each in node.operands]

    def _rule(self, dependence: Dependence, whole: bool) -> Rule | None:
        """Return the quadrature rule for an operation, or None if algebra projects it."""
        support, degree = dependence.support, dependence.degree
        if whole or dependence.linear or degree <= self._basis.order:
            return None
        if degree == inf:
            return quadrature.default_rule(self._basis, support, self._points)
        terms = comb(int(degree) + len(support), len(support))
        if terms <= _MOST_MULTIPLIED_TERMS or len(support) >= quadrature.SPARSE_FROM:
            return None
        points = (int(degree) + self._basis.order) // 2 + 1
        return quadrature.full_rule(self._basis, support, points)

    def _expanded(self, key: tuple[Node, bool], operands: list[Series]) -> Series:
        node, whole = key
        dependence = self.dependence[node]
        if node in self._symbols:
            return self._symbols[node]
        if not dependence.support:
            return {self._constant: node.applied([each[self._constant] for each in operands])}
        if dependence.linear:
            return self._termwise(node, operands)
        if rule := self._rule(dependence, whole):
            return self._integrated(node, rule)
        return self._multiplied(operands[0], operands[-1], inf if whole else self._basis.order)

    def _termwise(self, node: Node, operands: list[Series]) -> Series:
        terms = dict.fromkeys(term for series in operands for term in series)
        self._spend(len(terms))
        # The certain operand of a product, a quotient or an `if` acts on every coefficient.
        scales = [
            node.op not in SUMS and not self.dependence[each].support for each in node.operands
        ]
        zero = SX(0)
        return {
            term: node.applied(
                [
                    series.get(self._constant if scale else term, zero)
                    for series, scale in zip(operands, scales, strict=True)
                ]
            )
            for term in terms
        }

    def _multiplied(self, first: Series, second: Series, limit: float) -> Series:
        self._spend(len(first) * len(second) // 4)
        sums: Series = {}
        for (i, left), (j, right) in product(first.items(), second.items()):
            if first is second and i > j:
                continue
            if factors := self._basis.product(i, j, limit):
                self._spend(2 * len(factors))
                both = SX.binary(OP_MUL, left, right)
                count = 2 if first is second and i != j else 1
                for term, factor in factors.items():
                    accumulate(sums, term, count * factor, both)
        return sums

    def _integrated(self, node: Node, rule: Rule) -> Series:
        self._spend(sum(map(prod, rule)))
        sums: Series = {}
        for grid, factor in rule.items():
            series = quadrature.from_nodes(
                self._basis, self._on_grid(node, grid), grid, self._spend
            )
            for term, value in series.items():
                accumulate(sums, term, factor, value)
        return sums

    def _on_grid(self, node: Node, grid: Grid) -> Values:
        return fold((node, grid), self._values, self._grid_needs, self._evaluated)

    def _grid_needs(self, key: tuple[Node, Grid]) -> list[tuple[Node, Grid]]:
        """Each operand is evaluated along its own random variables only."""
        node, grid = key
        if not self.dependence[node].support:
            return []
        return [(each, _masked(grid, self.dependence[each].support, 1)) for each in node.operands]

    def _evaluated(self, key: tuple[Node, Grid], operands: list[Values]) -> Values:
        node, grid = key
        if not operands:
            values = quadrature.at_nodes(self._basis, self.project(node), grid, self._spend)
            return dict(sorted(values.items()))
        self._spend(prod(grid))
        supports = [self.dependence[each].support for each in node.operands]
        operation = continued(node) if supports[0] else node.applied
        return {
            position: operation(
                [
                    values[_masked(position, support, 0)]
                    for values, support in zip(operands, supports, strict=True)
                ]
            )
            for position in product(*map(range, grid))
        }


def _masked(entries: Term, support: Support, other: int) -> Term:
    return tuple(entry if i in support else other for i, entry in enumerate(entries))


def _dependence(series: Series) -> Dependence:
    support = frozenset(i for term in series for i, degree in enumerate(term) if degree)
    return Dependence(support, max(map(sum, series)))
