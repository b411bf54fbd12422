"""Runs a sweep into a folder, going on from whatever is there, or one of its cases alone."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

from orchestrator.errors import InputError, RunError
from orchestrator.results.folder import check_folder, reserved
from orchestrator.results.rescue import save_or_rescue
from orchestrator.results.result import Result
from orchestrator.results.scoreboard import legend_of
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.building.provenance import as_json, resolved
from orchestrator.runs.plugins.choice import resolve
from orchestrator.runs.plugins.options import default_of
from orchestrator.runs.processes.watchdog import deferred_interrupts
from orchestrator.study import Document
from orchestrator.sweep import report
from orchestrator.sweep.cases import Case, Cases, Settings
from orchestrator.sweep.engine import Engine, Resources
from orchestrator.sweep.identity import digest, identity_of, is_of_the_first_release, require_same
from orchestrator.sweep.ledger import FILE, Ledger
from orchestrator.sweep.outcome import Outcome
from orchestrator.sweep.preparation import Prepared, prepare
from orchestrator.sweep.result import SweepResult

_SAVE_SECONDS = 2.0


class Sweep:
    """A sweep that has been checked, with its plants compiled."""

    def __init__(
        self, document: Document, settings: Settings, resources: Resources, compiler: str | None
    ) -> None:
        self._resources, self._began = resources, time.time()
        travels = resources.scheduler is not None
        self.prepared = prepare(Cases(document, settings), compiler, travels=travels)
        self.sources = (*self.prepared.outline.sources, *self.prepared.files)

    def run(
        self,
        folder: Path,
        say: Callable[[str], object] = str,
        progress: Callable[[float], object] = float,
    ) -> SweepResult:
        """Run the cases that `folder` lacks. Raise RunError if some are not done, or all failed."""
        count, summary = self.prepared.cases.count, {}
        check_folder(folder, self.sources, report.FILES)
        with self.opened(folder, say) as (ledger, engine, interrupted):
            if done := len(ledger):
                say(f"{done:,} of {count:,} cases are done already.")

            def save(place: Path) -> None:
                summary.update(report.save(ledger, place, self.sources, pictures=True))

            try:
                self._run_missing(ledger, engine, interrupted, progress)
            except BaseException:
                with suppress(RunError):  # the first failure says more
                    save(folder)
                raise
            try:
                save_or_rescue(folder, save)
            except RunError as error:
                error.cause += f" The cases are safe in {FILE}, and the same command reports them."
                raise
        if summary["cause"]:
            what = "the sweep was interrupted: " if interrupted.is_set() else ""
            raise RunError(what + summary["cause"], place=str(folder))
        return SweepResult(folder)

    @contextmanager
    def opened(
        self, folder: Path, say: Callable[[str], object], *, searches: bool = False
    ) -> Iterator[tuple[Ledger, Engine, Event]]:
        """Hold a folder whose cases are this sweep's. With `searches`, they are a search's."""
        prepared = self.prepared
        identity = identity_of(prepared, searches=searches)
        name = digest([str(folder.resolve()), identity])
        with (
            deferred_interrupts() as interrupted,
            reserved(folder, self._began),
            Ledger(folder) as ledger,
        ):

            def rerun(number: int) -> Outcome:
                with Engine(prepared, self._resources, name, say) as once:
                    ended = once.run(iter([number]), 1, prepared.cases.__getitem__, Event())
                    return next(outcome for outcomes in ended for outcome in outcomes)

            require_same(ledger, prepared, identity, rerun)
            facts: dict[str, Any] = {"read": {}}
            if len(ledger):  # its traces have these columns, whichever this release would choose
                facts = {"traced": ledger.fact("traced")}
                if is_of_the_first_release(ledger):
                    facts["inherited"] = len(ledger)
                traced = tuple(it["label"].partition(" [")[0] for it in facts["traced"])
                prepared = replace(prepared, parcel=replace(prepared.parcel, traced=traced))
            ledger.begin({"identity": identity, **_facts(prepared), **facts})
            with Engine(prepared, self._resources, name, say) as engine:
                yield ledger, engine, interrupted

    def _run_missing(
        self,
        ledger: Ledger,
        engine: Engine,
        interrupted: Event,
        progress: Callable[[float], object],
    ) -> None:
        cases, done = self.prepared.cases, len(ledger)
        missing, next_save = ledger.missing(cases.count), time.monotonic() + _SAVE_SECONDS
        for outcomes in engine.run(missing, cases.count - done, cases.__getitem__, interrupted):
            ledger.add((cases[outcome.number], outcome) for outcome in outcomes)
            done += len(outcomes)
            progress(done / cases.count)
            if outcomes and (began := time.monotonic()) > next_save:
                with suppress(RunError):  # the cases are safe, and the last save will say so
                    report.save(ledger, ledger.folder, self.sources, pictures=False)
                next_save = time.monotonic() + max(_SAVE_SECONDS, 50 * (time.monotonic() - began))


def saved_case(document: Document, folder: Path, number: int, compiler: str | None) -> Case:
    """Return a case of the sweep in a folder, if the study is still the one that was swept."""
    if not (folder / FILE).is_file():
        raise InputError(
            "there is no sweep in this folder.",
            place=str(folder),
            fix="Name its folder with --out.",
        )
    with Ledger(folder) as ledger:
        cases = Cases(document, Settings(**ledger.fact("settings") or {}))
        prepared = prepare(cases, compiler, travels=False)
        require_same(ledger, prepared, identity_of(prepared))
    if not 0 <= number < cases.count:
        raise InputError(
            f"there is no case {number}.", fix=f"They run from 0 to {cases.count - 1}."
        )
    return prepared.cases[number]


def _promised(prepared: Prepared) -> dict[str, float]:
    """Return the share of violations that each controller with a `confidence` allows itself."""
    document, promised = prepared.cases.document, {}
    for name in filter(None, prepared.cases.controllers):
        with suppress(InputError):  # an option that it needs is on the grid
            chosen = resolve(document, Catalog(), name)
            confidence = chosen.options.get("confidence", default_of(chosen.kind, "confidence"))
            if isinstance(confidence, float):
                promised[name] = 1 - confidence
    return promised


def _facts(prepared: Prepared) -> dict[str, Any]:
    """Return what the report needs beside the cases."""
    outline, cases = prepared.outline, prepared.cases

    def column(name: str) -> dict[str, Any]:
        limits = (loop.limits[name] for loop in outline.loops if name in loop.limits)
        return {
            "label": f"{name} [{unit}]" if (unit := outline.units[name]) else name,
            "held": name in outline.inputs,
            "limits": [side for it in limits for side in (it.min, it.max) if math.isfinite(side)],
        }

    return {
        "title": outline.title,
        "count": cases.count,
        "settings": as_json(vars(cases.settings)),
        "controllers": [name or "" for name in cases.controllers],
        "loops": [loop.name for loop in outline.loops],
        "scores": list(outline.scores),
        "promised": _promised(prepared),
        "units": {key: legend_of([outline], key)[0] for key in Result(outline).kpis},
        "traced": [column(name) for name in prepared.parcel.traced],
        "provenance": {**outline.provenance, "study": resolved(cases.document)},
    }
