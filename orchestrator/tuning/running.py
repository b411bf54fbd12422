"""Runs a search into a folder, going on from whatever is there."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from math import isnan
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import InputError, RunError, located, suggest
from orchestrator.results import Result, check_folder
from orchestrator.results.rescue import save_or_rescue
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.plugins.choice import loop_of, resolve
from orchestrator.study import Document
from orchestrator.sweep.cases import Settings
from orchestrator.sweep.engine import Resources
from orchestrator.sweep.running import Sweep
from orchestrator.tuning import report
from orchestrator.tuning.goal import Goal, Range
from orchestrator.tuning.search import Search, Vector
from orchestrator.tuning.trials import Trial, Trials, Values

MAX_TRIALS = 10_000


@dataclass(frozen=True)
class Request:
    """A search, as `Study.tune` describes it."""

    controller: str | None
    vary: Mapping[str, Any]
    minimize: str | None = None
    maximize: str | None = None
    such_that: Sequence[str] = ()
    trials: int = 60
    samples: int | None = None


class Tuner:
    """A search that has been checked, with its plants compiled."""

    def __init__(
        self, document: Document, request: Request, resources: Resources, compiler: str | None
    ) -> None:
        if not isinstance(request.trials, int) or not 1 <= request.trials <= MAX_TRIALS:
            raise InputError(f"trials must be from 1 to {MAX_TRIALS:,}, not {request.trials!r}.")
        with located(document.label):
            self._name = name = _controller(document, request.controller)
        self._ranges = list(_ranges(document, name, request.vary))
        # The ends of the ranges are a grid, which the sweep checks as it does any.
        grid = {
            f"controllers.{name}.{it.option}": [it.value(0), it.value(1)] for it in self._ranges
        }
        self.sweep = Sweep(document, Settings(request.samples, grid, [name]), resources, compiler)
        outline = self.sweep.prepared.outline
        ends = (f"{it}.{end}" for it in outline.outputs for end in ("min", "max", "final"))
        known = [*Result(outline).kpis, *ends]
        self._goal = Goal.read(request.minimize, request.maximize, request.such_that, known)
        self._document, self._budget = document, request.trials

    def run(
        self,
        folder: Path,
        say: Callable[[str], object] = str,
        progress: Callable[[float], object] = float,
    ) -> Document:
        """Search, save, and return the tuned study. With no answer, raise RunError."""
        prepared, seed = self.sweep.prepared, self._document.spec.simulation.seed
        check_folder(folder, self.sweep.sources, report.FILES)
        search = Search(len(self._ranges), self._budget, seed, self._values)
        with self.sweep.opened(folder, say, searches=True) as (ledger, engine, interrupted):
            trials, tried = Trials(prepared.cases, ledger, engine, interrupted), list[Trial]()
            if earlier := len(trials):
                say(f"{earlier:,} trials are done already.")
            for batch in search.batches(self._guesses()):
                before, *ended = trials.run([(), *map(self._values, batch)])
                tried += (trial for trial in ended if trial.done)
                if interrupted.is_set():
                    break
                search.scores |= {it.values: self._goal.scores(it.figures) for it in ended}
                progress(len(tried) / self._budget)
                if self._missing_kpi(tried):
                    break
            cause = self._missing_kpi(tried)
            if interrupted.is_set():
                cause = f"it was interrupted after {len(tried):,} trials. Run it again to go on."
            found = report.Findings(
                self._document, self._name, self._ranges, self._goal, before, tried, cause
            )
            save_or_rescue(
                folder, lambda place: report.save(found, ledger, place, self.sweep.sources)
            )
        if found.failure:
            raise RunError(f"the search failed: {found.failure}", place=str(folder))
        return found.tuned

    def _values(self, point: Vector) -> Values:
        return tuple(it.value(share) for it, share in zip(self._ranges, point, strict=True))

    def _guesses(self) -> list[Vector]:
        """Return the study's own options, if they lie within the ranges."""
        own = [report.own_value(self._document, self._name, it.option) for it in self._ranges]
        pairs = list(zip(self._ranges, own, strict=True))
        if all(
            isinstance(value, Real) and it.low <= float(value) <= it.high for it, value in pairs
        ):
            return [np.array([it.share(value) for it, value in pairs])]
        return []

    def _missing_kpi(self, tried: Sequence[Trial]) -> str:
        """Say so if a KPI of the goal applies to none of the trials, or all have failed."""
        if not (whole := [trial.figures for trial in tried if not trial.cause]):
            return f"every trial failed. The first: {tried[0].cause}" if tried else ""
        for kpi in (self._goal.kpi, *(it.kpi for it in self._goal.constraints)):
            if all(isnan(draw[kpi]) for draws in whole for draw in draws):
                instead = " This run has no setpoint step: for the start, leave out `step_`."
                return f"{kpi} applies to none of the trials.{instead * ('.step_' in kpi)}"
        return ""


def _controller(document: Document, name: str | None) -> str:
    names = list(document.spec.controllers)
    if name is None and len(names) != 1:
        fix = suggest("", names) or "Add a table [controllers.NAME]."
        raise InputError("say which controller to tune, with --controller.", fix=fix)
    name = names[0] if name is None else name.rpartition("=")[2]
    loop_of(document.spec, name)
    return name


def _ranges(document: Document, name: str, vary: Mapping[str, Any]) -> Iterable[Range]:
    if not isinstance(vary, Mapping) or not vary:
        raise InputError(
            "the search varies nothing.", fix="Give a range, such as --vary kp=0.1:10."
        )
    prefix, ranges = f"controllers.{name}.", []
    for option, ends in vary.items():
        try:
            low, high = map(float, ends)
        except (TypeError, ValueError):
            raise InputError(f"{option} needs a range (low, high), not {ends!r}.") from None
        ranges.append(Range(option.removeprefix(prefix), low, high))
    # An option takes whole numbers if it refuses a fraction, whether or not the others are there.
    lows = {prefix + it.option: int(it.low) if it.low.is_integer() else it.low for it in ranges}
    for each in ranges:
        try:
            halfway = {prefix + each.option: each.low + min(0.5, (each.high - each.low) / 2)}
            resolve(document.with_values(lows | halfway), Catalog(), name)
            yield each
        except InputError:
            yield replace(each, whole=each.low.is_integer() and each.high.is_integer())
