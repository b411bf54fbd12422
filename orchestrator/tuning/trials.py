"""The trials of a search, kept in a sweep's ledger so that a search that is stopped goes on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from threading import Event

from orchestrator.sweep.cases import Case, Cases
from orchestrator.sweep.engine import Engine
from orchestrator.sweep.ledger import Ledger

_MOST_TRACED = 20  # draws of each trial

Values = tuple[float, ...]
"""A value for each varied option. With none at all, the study's own."""


@dataclass
class Trial:
    """One choice of the options, run on each draw of the plant."""

    values: Values
    numbers: range
    """Of its cases in the ledger."""
    draws: dict[int, Mapping[str, float]] = field(default_factory=dict)
    """The figures of each case that has ended; none if it failed."""
    cause: str = ""
    warnings: list[str] = field(default_factory=list)

    @property
    def done(self) -> bool:
        """Whether all its cases have ended."""
        return len(self.draws) == len(self.numbers)

    @property
    def figures(self) -> list[Mapping[str, float]]:
        """The draws' figures, in their order."""
        return [self.draws[number] for number in self.numbers]


class Trials:
    """A trial is found by its values, so what an earlier search has run is never run again."""

    def __init__(self, cases: Cases, ledger: Ledger, engine: Engine, interrupted: Event) -> None:
        self._cases, self._ledger, self._engine = cases, ledger, engine
        self._interrupted, self._keys = interrupted, list(cases.settings.grid)
        self._draws = cases.settings.samples or 1
        self._by_index: dict[int, Trial] = {}
        self._by_values: dict[Values, Trial] = {}
        for entry in ledger.entries():
            values = tuple(entry.varied[key] for key in self._keys if key in entry.varied)
            self._trial(values, entry.number // self._draws)
            self._take(entry.number, entry.figures, entry.cause, entry.warnings)

    def __len__(self) -> int:
        return sum(trial.done for trial in self._by_index.values())

    def run(self, batch: Sequence[Values]) -> list[Trial]:
        """Return the trials, having run what they lack, unless that was interrupted."""
        trials = [self._trial(values, max(self._by_index, default=-1) + 1) for values in batch]
        missing = sorted({n for trial in trials for n in trial.numbers if n not in trial.draws})
        for outcomes in self._engine.run(
            iter(missing), len(missing), self._case, self._interrupted
        ):
            self._ledger.add((self._case(outcome.number), outcome) for outcome in outcomes)
            for outcome in outcomes:
                self._take(outcome.number, outcome.figures, outcome.cause, outcome.warnings)
        return trials

    def _trial(self, values: Values, index: int) -> Trial:
        if values not in self._by_values:
            numbers = range(index * self._draws, (index + 1) * self._draws)
            self._by_values[values] = self._by_index[index] = Trial(values, numbers)
        return self._by_values[values]

    def _take(
        self, number: int, figures: Mapping[str, float], cause: str, warnings: Sequence[str]
    ) -> None:
        trial = self._by_index[number // self._draws]
        trial.draws[number], trial.cause = figures, trial.cause or cause
        trial.warnings = trial.warnings or list(warnings)

    def _case(self, number: int) -> Case:
        index, draw = divmod(number, self._draws)
        drawn = self._cases[draw]
        options = dict(zip(self._keys, self._by_index[index].values, strict=False))
        varied, changes = (
            {key: value for key, value in each.items() if key not in self._keys} | options
            for each in (drawn.varied, drawn.changes)
        )
        return Case(number, drawn.controller, varied, changes, traced=draw < _MOST_TRACED)
