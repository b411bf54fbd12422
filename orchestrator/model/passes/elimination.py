"""Sparse Gaussian elimination on symbols, with only such pivots as cannot vanish during a run."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from heapq import heapify, heappop, heappush
from math import isnan, nan
from typing import NamedTuple

from casadi import SX, jacobian

from orchestrator.model.expressions import column
from orchestrator.model.system import System

CONSTANT = -1
"""The column of a row's constant term."""


class Entry(NamedTuple):
    expression: SX
    value: float
    """For the present parameters; NaN if it depends on anything else."""


Row = dict[int, Entry]


def coefficients(system: System, residuals: Sequence[SX], unknowns: Sequence[SX]) -> list[Row]:
    """Return the Jacobian as sparse rows."""
    matrix = jacobian(column(residuals), column(unknowns))
    expressions = matrix.nonzeros()
    values = system.nominal(column(expressions)).tolist()
    rows: list[Row] = [{} for _ in residuals]
    for i, j, expression, value in zip(
        *matrix.sparsity().get_triplet(), expressions, values, strict=True
    ):
        if not expression.is_zero():
            rows[i][j] = Entry(expression, value)
    return rows


class Elimination:
    """Takes unknowns out of rows, one pivot at a time. `rows` keeps those not used as a pivot."""

    def __init__(self, rows: Sequence[Row]) -> None:
        self.rows = dict(enumerate(rows))
        self.pivots: list[tuple[int, Row]] = []
        self.operations = 0
        self._holders: dict[int, set[int]] = defaultdict(set)
        for i, row in self.rows.items():
            for j in row:
                self._holders[j].add(i)

    def sparsest_first(self) -> Iterator[int]:
        """Yield each column once, at any time the one that the fewest rows hold."""
        queue = [(len(rows), j) for j, rows in self._holders.items() if j != CONSTANT]
        heapify(queue)
        while queue:
            count, j = heappop(queue)
            if count < len(self._holders[j]):
                heappush(queue, (len(self._holders[j]), j))
            else:
                yield j

    def eliminate(self, j: int) -> bool:
        """Take a column out of all rows but one, if it has a safe pivot."""
        sizes = {i: self._relative_size(i, j) for i in sorted(self._holders[j])}
        if not any(sizes.values()):
            return False
        enough = max(sizes.values()) / 10
        chosen = min((i for i in sizes if sizes[i] >= enough), key=lambda i: len(self.rows[i]))
        pivot = self.rows.pop(chosen)
        for k in pivot:
            self._holders[k].discard(chosen)
        for i in sorted(self._holders.pop(j)):
            self._subtract(i, pivot, j)
        self.pivots.append((j, pivot))
        return True

    def _relative_size(self, i: int, j: int) -> float:
        row = self.rows[i]
        if isnan(row[j].value) or not row[j].value:
            return 0.0
        steady = (abs(entry.value) for entry in row.values() if not isnan(entry.value))
        return abs(row[j].value) / max(steady)

    def _subtract(self, i: int, pivot: Row, j: int) -> None:
        row = self.rows[i]
        top, bottom = row.pop(j), pivot[j]
        ratio = Entry(top.expression / bottom.expression, top.value / bottom.value)
        self.operations += len(pivot)
        for k, entry in pivot.items():
            if k == j:
                continue
            old = row.get(k) or Entry(SX(0), 0.0)
            value = old.value - ratio.value * entry.value
            if abs(value) < 1e-14 * abs(old.value):  # rounding must not pass for a pivot
                value = 0.0
            row[k] = Entry(old.expression - ratio.expression * entry.expression, value)
            self._holders[k].add(i)
            if row[k].expression.is_zero():
                del row[k]
                self._holders[k].discard(i)


def constant_term(expression: SX) -> Entry:
    """Return an entry for the column `CONSTANT`, which has no say in the choice of pivots."""
    return Entry(expression, nan)
