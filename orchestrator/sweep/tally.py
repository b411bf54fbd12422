"""The saved cases as cases.csv, and as the figures that the report shows."""

import json
from array import array
from collections import Counter
from collections.abc import Iterator
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.results.text import csv_line
from orchestrator.sweep.ledger import Ledger

Vector = NDArray[np.float64]

_MOST_NOTED = 20


class Tally:
    """One pass over the cases, which keeps eight bytes of each KPI."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.varied: dict[str, None] = {}
        self.figures: dict[str, None] = {}
        self.done: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()
        self.failures: list[tuple[int, str, str]] = []
        self.warnings: Counter[str] = Counter()
        self._values: dict[tuple[str, str], array[float]] = {}
        self._numbers: dict[str, array[int]] = {}
        loops = tuple(f"{name}." for name in ledger.fact("loops"))
        for entry in ledger.entries():
            self.varied |= dict.fromkeys(entry.varied)
            self.figures |= dict.fromkeys(entry.figures)
            self.done[entry.controller] += 1
            self.warnings.update(
                each
                for each in entry.warnings
                if each in self.warnings or len(self.warnings) < _MOST_NOTED
            )
            if entry.cause:
                self.failed[entry.controller] += 1
                if len(self.failures) < _MOST_NOTED:
                    self.failures.append((entry.number, entry.controller, entry.cause))
                continue
            numbers = self._numbers.setdefault(entry.controller, array("q"))
            for key, value in entry.figures.items():
                if key.startswith(loops) or not loops:
                    kept = self._values.setdefault((entry.controller, key), array("d"))
                    kept.extend([nan] * (len(numbers) - len(kept)) + [value])
            numbers.append(entry.number)

    @property
    def kpis(self) -> list[str]:
        """The keys of the KPIs or, in a study with no loop, of the outputs' extremes."""
        return list(dict.fromkeys(key for _, key in self._values))

    def numbers(self, controller: str) -> NDArray[np.int64]:
        """Return the numbers of a controller's cases that did not fail."""
        return np.array(self._numbers.get(controller, ()), dtype=np.int64)

    def values(self, controller: str, key: str) -> Vector:
        """Return a KPI in those cases; NaN where it does not apply."""
        kept = np.array(self._values.get((controller, key), ()), dtype=float)
        short = len(self._numbers.get(controller, ())) - len(kept)
        return np.pad(kept, (0, short), constant_values=nan)

    def csv(self) -> Iterator[bytes]:
        """Yield cases.csv."""
        yield csv_line(("case", "status", "controller", *self.varied, *self.figures, "cause"))
        for entry in self._ledger.entries():
            yield csv_line(
                (
                    entry.number,
                    "failed" if entry.cause else "ok",
                    entry.controller,
                    *(cell(entry.varied[key]) for key in self.varied),
                    *(entry.figures.get(key, nan) for key in self.figures),
                    entry.cause,
                )
            )


def cell(value: Any) -> str | float:
    """Return a varied value as one cell of a table."""
    plain = isinstance(value, str | int | float) and not isinstance(value, bool)
    return value if plain else json.dumps(value, default=repr)


def wilson(share: float, trials: int) -> tuple[float, float]:
    """Return Wilson's 95 % confidence interval for a share."""
    z, hits = 1.959963984540054, share * trials
    centre = (hits + z * z / 2) / (trials + z * z)
    half = z * (hits * (trials - hits) / trials + z * z / 4) ** 0.5 / (trials + z * z)
    return max(0.0, centre - half), min(1.0, centre + half)
