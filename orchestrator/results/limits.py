"""A limited variable beside its limits, which may vary over time."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import isfinite
from typing import NamedTuple

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.record import Limit, LoopRecord
from orchestrator.results.rows import Block, Rows


class Violation(NamedTuple):
    """How far one row lies beyond its limit on one side, "min" or "max"."""

    time: float
    excess: float
    side: str
    limit: float


@dataclass(frozen=True)
class Bounded:
    """A piece of a run. It begins with the last row of the piece before."""

    time: Block
    value: Block
    low: Block
    high: Block

    @property
    def excess(self) -> Block:
        """How far each row violates a limit; 0 within both."""
        return np.maximum(np.maximum(self.value - self.high, self.low - self.value), 0.0)

    @property
    def magnitude(self) -> Block:
        """The size of the larger finite limit in each row."""
        sides = abs(np.array([self.low, self.high]))
        return np.where(np.isfinite(sides), sides, 0.0).max(axis=0)

    def violation(self, row: int) -> Violation:
        """Return one row's."""
        side, limit = ("max", self.high) if self.value[row] > self.high[row] else ("min", self.low)
        return Violation(self.time[row], self.excess[row], side, limit[row])


def limit_columns(loop: LoopRecord, name: str) -> tuple[str, str]:
    """Return the columns that hold a variable's lower and upper limit, where these vary."""
    return f"{loop.name}.min.{name}", f"{loop.name}.max.{name}"


def limited_outputs(rows: Rows, loop: LoopRecord) -> list[str]:
    """Return the variables other than actuators on which a loop sets a limit."""
    return [
        name
        for name, limit in loop.limits.items()
        if name not in loop.actuate
        and (
            isfinite(limit.min)
            or isfinite(limit.max)
            or any(column in rows.columns for column in limit_columns(loop, name))
        )
    ]


def bounded(rows: Rows, loop: LoopRecord, name: str) -> Iterator[Bounded]:
    """Yield a variable and its limits, piece by piece. An actuator's value is its command."""
    limit, columns = loop.limits.get(name, Limit()), limit_columns(loop, name)
    value = command if (command := f"{loop.name}.move.{name}") in rows.columns else name
    for batch in batches(rows, ("time", value, *columns)):
        low, high = (
            batch[column] if column in rows.columns else np.full(len(batch["time"]), fixed)
            for column, fixed in zip(columns, (limit.min, limit.max), strict=True)
        )
        yield Bounded(batch["time"], batch[value], low, high)
