"""Gauss grids: from coefficients to values at the nodes, and back."""

from collections.abc import Callable, Mapping
from functools import lru_cache
from itertools import combinations_with_replacement
from math import comb

from casadi import OP_ADD, OP_MUL, OP_SUB, SX

from orchestrator.chaos.basis import Basis, Support, Term
from orchestrator.chaos.polynomials import Family

SPARSE_FROM = 4
"""The number of random variables in a term from which a sparse rule takes over."""
_FINE_UP_TO = 2

Grid = tuple[int, ...]
"""The number of Gauss nodes along each random variable."""
Series = dict[Term, SX]
"""Coefficients by polynomial. Those left out are 0."""
Values = dict[tuple[int, ...], SX]
"""Values by their position in a grid."""
Rule = dict[Grid, int]
"""Grids, with the factor by which each one's projection counts."""
Spend = Callable[[int], None]
"""Is told of operations before they are built."""

_Table = list[list[float]]


def full_rule(basis: Basis, support: Support, points: int) -> Rule:
    """Return the one grid that has `points` nodes along each variable of the support."""
    return {tuple(points if i in support else 1 for i in range(len(basis.families))): 1}


def node_count(basis: Basis, piecewise: bool) -> int:
    """Return the number of nodes along each random variable, for terms that are no polynomials.

    One more than the coefficients need keeps the first neglected degrees from folding back on them.
    A kink has far more of those, so it gets more nodes while they are cheap.
    """
    if piecewise and len(basis.families) <= _FINE_UP_TO:
        return max(basis.order + 2, 2 * basis.order)
    return basis.order + 2


def default_rule(basis: Basis, support: Support, points: int) -> Rule:
    """Return the full grid or, for many variables, Smolyak's sum of small grids."""
    size, level = len(support), points - 1
    if size < SPARSE_FROM:
        return full_rule(basis, support, points)
    rule = {}
    for drop in range(min(size, level + 1)):
        for refined in combinations_with_replacement(sorted(support), level - drop):
            grid = tuple(1 + refined.count(i) for i in range(len(basis.families)))
            rule[grid] = (-1) ** drop * comb(size - 1, drop)
    return rule


def at_nodes(basis: Basis, series: Series, grid: Grid, spend: Spend) -> Values:
    """Return a series' value at each node of the grid."""
    for axis, (family, points) in enumerate(zip(basis.families, grid, strict=True)):
        series = _along(axis, _evaluation(family, points, basis.order), series, None, spend)
    return series


def from_nodes(basis: Basis, values: Values, grid: Grid, spend: Spend) -> Series:
    """Return the coefficients, as far as the grid resolves them, of the values at its nodes."""
    for axis, (family, points) in enumerate(zip(basis.families, grid, strict=True)):
        values = _along(axis, _projection(family, points), values, basis.order, spend)
    return values


def accumulate(sums: Series, key: Term, factor: float, value: SX) -> None:
    """Add `factor * value` to `sums[key]`."""
    # SX.binary is ten times as fast as the operators, which try each of CasADi's types in turn.
    if key not in sums:
        sums[key] = SX.binary(OP_MUL, _number(factor), value)
    else:
        term = SX.binary(OP_MUL, _number(abs(factor)), value)
        sums[key] = SX.binary(OP_ADD if factor > 0 else OP_SUB, sums[key], term)


@lru_cache(maxsize=1024)
def _number(value: float) -> SX:
    return SX(float(value))


def _along(
    axis: int, table: _Table, entries: Mapping[Term, SX], limit: int | None, spend: Spend
) -> Series:
    """Apply a table along one axis. Axis by axis is far cheaper than all axes at once."""
    sums: Series = {}
    for key, value in entries.items():
        row = table[key[axis]]
        row = row if limit is None else row[: limit + 1 - sum(key[:axis])]
        spend(2 * len(row) - 2)
        for position, factor in enumerate(row):
            if factor:
                accumulate(sums, (*key[:axis], position, *key[axis + 1 :]), factor, value)
    return sums


@lru_cache(maxsize=256)
def _evaluation(family: Family, points: int, order: int) -> _Table:
    """Return phi_degree(node), by degree and node."""
    return family.values(order, family.gauss(points)[0]).tolist()


@lru_cache(maxsize=256)
def _projection(family: Family, points: int) -> _Table:
    """Return weight(node) phi_degree(node) / E[phi_degree^2], by node and degree."""
    nodes, weights = family.gauss(points)
    norms = [family.norm(degree) for degree in range(points)]
    return ((family.values(points - 1, nodes) * weights).T / norms).tolist()
