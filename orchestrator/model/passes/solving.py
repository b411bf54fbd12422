"""Sorts equations into blocks and solves each: on symbols where it can, else by tearing."""

from collections import defaultdict, deque
from collections.abc import Sequence
from dataclasses import dataclass, field

import casadi
from casadi import SX, jacobian, substitute

from orchestrator.errors import InputError
from orchestrator.model.expressions import column, entries, substituted, symbols_in, unchained
from orchestrator.model.passes.elimination import (
    CONSTANT,
    Elimination,
    Row,
    coefficients,
    constant_term,
)
from orchestrator.model.passes.graph import Shape, blocks, matching, shapes
from orchestrator.model.system import Equation, System, Unknown

_LONGEST_CHAIN = 20
"""Of substitutions in a torn loop. Along a ladder, each one multiplies the rounding error."""
_LARGEST_CRAMER = 3
"""Cramer's rule needs no pivot, but is too long and inexact for more unknowns."""


@dataclass
class Solution:
    """Expressions for most unknowns, in the `torn` ones, which must zero the `residuals`."""

    values: dict[Unknown, SX] = field(default_factory=dict)
    torn: list[Unknown] = field(default_factory=list)
    residuals: list[SX] = field(default_factory=list)


def solve(system: System, equations: Sequence[Equation], unknowns: Sequence[Unknown]) -> Solution:
    """Solve as many equations as unknowns."""
    residuals = [equation.residual for equation in equations]
    found = shapes(system, residuals, [unknown.symbol for unknown in unknowns])
    matched = matching([shape.holds for shape in found], len(unknowns))
    if -1 in matched:
        raise _singular(equations[matched.index(-1)].place)
    row_of = {j: i for i, j in enumerate(matched)}
    solver = _Solver(system, unknowns, equations, found)
    for rows in blocks([[row_of[j] for j in shape.holds] for shape in found]):
        solver.block(rows, [matched[i] for i in rows])
    return solver.finish()


def _singular(place: str) -> InputError:
    return InputError(
        "the equations are singular here: they do not determine all of their unknowns.",
        place=place,
        fix="Look for a coefficient that is zero, a missing ground, or an equation said twice.",
    )


class _Solver:
    def __init__(
        self,
        system: System,
        unknowns: Sequence[Unknown],
        equations: Sequence[Equation],
        found: Sequence[Shape],
    ) -> None:
        self._system, self._unknowns = system, unknowns
        self._equations, self._shapes = equations, found
        self._solution = Solution()
        self._divisors: list[tuple[SX, str]] = []

    def block(self, rows: list[int], columns: list[int]) -> None:
        inside = set(columns)
        if any(self._shapes[i].curved & inside for i in rows):
            self._tear(rows, columns)
        elif len(rows) == 1:
            self._isolate(rows[0], columns[0])
        elif not self._eliminate(rows, columns):
            self._tear(rows, columns)

    def finish(self) -> Solution:
        self._check_divisors()
        solution = self._solution
        pairs = unchained([(unknown.symbol, value) for unknown, value in solution.values.items()])
        values = dict(zip(solution.values, (value for _, value in pairs), strict=True))
        return Solution(values, solution.torn, substituted(solution.residuals, pairs))

    def _isolate(self, i: int, j: int) -> None:
        """Solve an equation for an unknown in which it is linear."""
        equation, unknown = self._equations[i], self._unknowns[j]
        residual = equation.residual
        slope = casadi.densify(jacobian(residual, unknown.symbol))
        self._divisors.append((slope, equation.place))
        self._solution.values[unknown] = -substitute(residual, unknown.symbol, SX(0)) / slope

    def _eliminate(self, rows: list[int], columns: list[int]) -> bool:
        """Solve a loop, if it is linear."""
        unknowns = [self._unknowns[j] for j in columns]
        symbols = column(unknown.symbol for unknown in unknowns)
        residuals = [self._equations[i].residual for i in rows]
        matrix = coefficients(self._system, residuals, entries(symbols))
        slopes = column(entry.expression for row in matrix for entry in row.values())
        if casadi.depends_on(slopes, symbols):
            return False
        rests = entries(substitute(column(residuals), symbols, SX.zeros(len(rows))))
        for row, rest in zip(matrix, rests, strict=True):
            row[CONSTANT] = constant_term(rest)
        elimination, budget = Elimination(matrix), 20_000 + 20 * slopes.numel()
        for j in elimination.sparsest_first():
            if elimination.operations < budget:  # a dense rest is cheaper to solve in numbers
                elimination.eliminate(j)
        left = sorted(set(range(len(rows))).difference(j for j, _ in elimination.pivots))
        self._dense(list(elimination.rows.values()), left, unknowns, self._equations[rows[0]].place)
        for j, row in reversed(elimination.pivots):
            others = {k: entry for k, entry in row.items() if k != j}
            self._solution.values[unknowns[j]] = -_total(others, unknowns) / row[j].expression
        return True

    def _dense(self, rows: list[Row], left: list[int], unknowns: list[Unknown], place: str) -> None:
        if -1 in matching([row.keys() - {CONSTANT} for row in rows], len(unknowns)):
            raise _singular(place)
        if len(rows) > _LARGEST_CRAMER:
            self._solution.torn += [unknowns[j] for j in left]
            self._solution.residuals += [_total(row, unknowns) for row in rows]
        elif rows:
            parts = {
                j: column(row[j].expression if j in row else 0 for row in rows)
                for j in (*left, CONSTANT)
            }
            determinant = casadi.det(casadi.horzcat(*(parts[j] for j in left)))
            self._divisors.append((determinant, place))
            for j in left:
                swapped = casadi.horzcat(*(parts[CONSTANT if k == j else k] for k in left))
                self._solution.values[unknowns[j]] = -casadi.det(swapped) / determinant

    def _tear(self, rows: list[int], columns: list[int]) -> None:
        """Take a few unknowns as given, and follow them through the equations that are safe."""
        unsolved = {i: set(self._shapes[i].holds.intersection(columns)) for i in rows}
        holders = defaultdict(list)
        for i in rows:
            for j in unsolved[i]:
                holders[j].append(i)
        chain, ready = dict.fromkeys(rows, 0), deque[int]()

        def settle(j: int, length: int) -> None:
            for i in holders.pop(j):
                if i in unsolved:
                    unsolved[i].discard(j)
                    chain[i] = max(chain[i], length)
                    ready.append(i)

        for torn in sorted(columns, key=lambda j: self._rank(j, holders[j]), reverse=True):
            if torn in holders:
                self._solution.torn.append(self._unknowns[torn])
                settle(torn, 0)
            while ready:
                i = ready.popleft()
                if len(unsolved.get(i, ())) != 1 or chain[i] >= _LONGEST_CHAIN:
                    continue
                if not unsolved[i] & (self._shapes[i].unsteady | self._shapes[i].curved):
                    (j,) = unsolved.pop(i)
                    self._isolate(i, j)
                    settle(j, chain[i] + 1)
        residuals = [self._equations[i].residual for i in unsolved]
        self._solution.residuals += residuals
        self._freeze_switches(column(residuals))

    def _rank(self, j: int, rows: list[int]) -> tuple[int, ...]:
        """Rate an unknown for tearing. Its start value counts only if it is torn."""
        curved = any(j in self._shapes[i].curved for i in rows)
        unsteady = sum(j in self._shapes[i].unsteady for i in rows)
        return self._unknowns[j].start is not None, curved, unsteady, len(rows)

    def _freeze_switches(self, expressions: SX) -> None:
        """Freeze the Boolean parameters in these, as another value may need another solution."""
        used = (self._system.parameters.get(key) for key in symbols_in(expressions))
        self._system.used.update(each.name for each in used if each and each.type == "Boolean")

    def _check_divisors(self) -> None:
        """A coefficient that is zero changes the structure: its parameters must be frozen."""
        system = self._system
        divisors = column(divisor for divisor, _ in self._divisors)
        self._freeze_switches(divisors)
        values = system.nominal(divisors)
        for (divisor, place), value in zip(self._divisors, values, strict=True):
            if value == 0:
                if not (parameters := system.parameters_in(divisor)):
                    raise _singular(place)
                zeros = [each for each in parameters if each.start == 0]
                system.used.update(each.name for each in zeros or parameters)


def _total(row: Row, unknowns: list[Unknown]) -> SX:
    terms = (
        entry.expression if j == CONSTANT else entry.expression * unknowns[j].symbol
        for j, entry in row.items()
    )
    return sum(terms, SX(0))
