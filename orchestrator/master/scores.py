"""The loops' costs and the user's KPIs, added up on the true plant as the run goes.

An expression is evaluated at both ends of each step, with the inputs and signals that were held
over it. So a jump of a price or a move never leaks into the step before it. Integrals follow the
trapezoidal rule.
"""

from collections.abc import Callable, Mapping, Sequence
from ctypes import c_double
from dataclasses import dataclass
from math import nan
from typing import Protocol

from orchestrator.master.grid import Grid


class Expression(Protocol):
    """A function of some columns."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def evaluator(self) -> Callable[[Sequence[float]], float]:
        """Return the function, which takes the values of `names`."""


@dataclass(frozen=True)
class Score:
    """A KPI. Its column holds what it would be if the run ended at that row."""

    key: str
    column: str
    kind: str
    """One of integral, mean, min, max and final."""
    expression: Expression
    at_stop: Expression | None = None
    """Added at the stop time."""


class RunningScore:
    """`begin` is called before each step, and `end` once the outputs after it have been read."""

    def __init__(
        self,
        score: Score,
        slots: Mapping[str, int],
        values: "memoryview[float]",
        grid: Grid,
        time: c_double,
        step: c_double,
    ) -> None:
        self._kind, self._slot, self._values = score.kind, slots[score.column], values
        self._grid, self._time, self._step = grid, time, step
        self._evaluate = self._bound(score.expression, slots)
        self._at_stop = score.at_stop and self._bound(score.at_stop, slots)
        self._first = 0.0
        values[self._slot] = 0.0 if score.kind == "integral" else nan

    def begin(self) -> None:
        """Evaluate the expression at the start of a step."""
        self._first = self._evaluate(self._time.value)

    def end(self, is_last: bool = False) -> None:
        """Take in the step that has just been made. `is_last` if the run ends early with it."""
        before, length, kind = self._time.value - self._grid.start, self._step.value, self._kind
        now = self._time.value + length
        first, last = self._first, self._evaluate(now)
        value, area = self._values[self._slot], length * (first + last) / 2
        if kind == "integral":
            value += area
        elif kind == "mean":
            value = (value * before + area) / (before + length) if before else area / length
        elif kind == "final":
            value = last
        else:
            seen = (first, last, value if before else first)
            value = (min if kind == "min" else max)(seen) if all(it == it for it in seen) else nan
        if self._at_stop and (is_last or now >= self._grid.stop - self._grid.slack):
            value += self._at_stop(now)
        self._values[self._slot] = value

    def _bound(self, expression: Expression, slots: Mapping[str, int]) -> Callable[[float], float]:
        function, values = expression.evaluator(), self._values
        read = [slots[name] for name in expression.names]
        time = slots["time"]
        return lambda now: function([now if slot == time else values[slot] for slot in read])
