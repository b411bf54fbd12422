"""The saved cases as cases.csv, and as the figures that the report shows."""

import json
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from math import nan
from typing import Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.results.text import csv_line
from orchestrator.sweep.ledger import Ledger

Vector = NDArray[np.float64]

_MOST_NOTED = 20
_NUMBER = re.compile(r"(?<![\w.\[])-?\d[\d,]*(?:\.\d+)?(?:e[+-]?\d+)?")


@dataclass(frozen=True)
class Setting:
    """One controller at one point of the grid. Its cases differ only in their draws."""

    controller: str
    values: Mapping[str, Any]
    numbers: range
    label: str


def settings_of(ledger: Ledger) -> Iterator[Setting]:
    """Yield a sweep's settings, in the order of their cases."""
    names, plan = ledger.fact("controllers"), ledger.fact("settings") or {}
    grid, span = plan.get("grid", {}), (plan.get("samples") or 1) * len(names)
    short = short_keys(grid)
    for point, combination in enumerate(product(*grid.values())):
        values = dict(zip(grid, combination, strict=True))
        words = [f"{short[key]} = {spelt(value)}" for key, value in values.items()]
        for index, name in enumerate(names):
            numbers = range(point * span + index, (point + 1) * span, len(names))
            label = ", ".join([name] * (len(names) > 1 or not grid) + words)
            yield Setting(name, values, numbers, label)


def short_keys(keys: Mapping[str, Any]) -> dict[str, str]:
    """Return each dotted key without its table and that table's name, if that leaves no doubt."""
    short = {key: re.sub(r"^(controllers|loops)\.[^.]+\.|^simulation\.", "", key) for key in keys}
    return short if len(set(short.values())) == len(short) else {key: key for key in keys}


class Tally:
    """One pass over the cases, which keeps eight bytes of each KPI."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self.varied: dict[str, None] = {}
        self.figures: dict[str, None] = {}
        self.done: Counter[str] = Counter()
        self.failed: Counter[str] = Counter()
        self.failures: list[tuple[int, str, str]] = []
        self._warned: dict[str, tuple[int, int, str]] = {}  # how often; the first case, its text
        self._values: dict[tuple[str, str], array[float]] = {}
        self._numbers: dict[str, array[int]] = {}
        self._broken = array("q")
        loops = tuple(f"{name}." for name in ledger.fact("loops"))
        scores = set(ledger.fact("scores") or ())
        for entry in ledger.entries():
            self.varied |= dict.fromkeys(entry.varied)
            self.figures |= dict.fromkeys(entry.figures)
            self.done[entry.controller] += 1
            for text in entry.warnings:  # those that differ only in their numbers are of one kind
                kind = entry.controller + _NUMBER.sub("", text.partition(". ")[0])
                if kind in self._warned or len(self._warned) < _MOST_NOTED:
                    count, first, words = self._warned.get(kind, (0, entry.number, text))
                    self._warned[kind] = count + 1, first, words
            if entry.cause:
                self.failed[entry.controller] += 1
                self._broken.append(entry.number)
                if len(self.failures) < _MOST_NOTED:
                    self.failures.append((entry.number, entry.controller, entry.cause))
                continue
            numbers = self._numbers.setdefault(entry.controller, array("q"))
            for key, value in entry.figures.items():
                if key.startswith(loops) or key in scores or not loops:
                    kept = self._values.setdefault((entry.controller, key), array("d"))
                    kept.extend([nan] * (len(numbers) - len(kept)) + [value])
            numbers.append(entry.number)

    @property
    def kpis(self) -> list[str]:
        """The keys of the KPIs or, in a study with no loop, of the outputs' extremes."""
        return list(dict.fromkeys(key for _, key in self._values))

    @property
    def warnings(self) -> list[str]:
        """A sentence for each kind of warning, with the first case that gave it."""
        names = self._ledger.fact("controllers")
        return [
            (f"in {count:,} cases, such as case {first}" if count > 1 else f"in case {first}")
            + (f" of {names[first % len(names)]}: " if len(names) > 1 else ": ")
            + text
            for count, first, text in self._warned.values()
        ]

    def values(self, controller: str, key: str) -> Vector:
        """Return a KPI in a controller's cases that did not fail; NaN where it does not apply."""
        kept = np.frombuffer(self._values.get((controller, key), b""))
        short = len(self._numbers.get(controller, ())) - len(kept)
        return np.pad(kept, (0, short), constant_values=nan) if short else kept

    def draws(self, setting: Setting, key: str) -> Vector:
        """Return a KPI in those of a setting's cases that did not fail."""
        numbers = np.frombuffer(self._numbers.get(setting.controller, b""), np.int64)
        first, last = np.searchsorted(numbers, (setting.numbers.start, setting.numbers.stop))
        return self.values(setting.controller, key)[first:last]

    def failures_of(self, setting: Setting) -> int:
        """Return how many of a setting's cases failed."""
        span, broken = setting.numbers, np.frombuffer(self._broken, np.int64)
        within = broken[slice(*np.searchsorted(broken, (span.start, span.stop)))]
        return int(np.count_nonzero((within - span.start) % span.step == 0))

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


def spelt(value: Any) -> str:
    """Return a varied value for a reader."""
    return f"{value:.6g}" if isinstance(value, float) else str(cell(value))


def percentiles(values: Vector) -> list[float]:
    """Return the 5th, 50th and 95th. Beside an infinity there is nothing to interpolate."""
    known = values[~np.isnan(values)]
    if known.size < 2:
        return [float(known[0]) if known.size else nan] * 3
    method: Any = "linear" if np.isfinite(known).all() else "nearest"
    return np.percentile(known, (5, 50, 95), method=method).tolist()


def wilson(share: float, trials: int) -> tuple[float, float]:
    """Return Wilson's 95 % confidence interval for a share."""
    z, hits = 1.959963984540054, share * trials
    centre = (hits + z * z / 2) / (trials + z * z)
    half = z * (hits * (trials - hits) / trials + z * z / 4) ** 0.5 / (trials + z * z)
    return max(0.0, centre - half), min(1.0, centre + half)
