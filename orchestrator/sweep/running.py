"""Runs a sweep into a folder, going on from whatever is there, or one of its cases alone."""

import hashlib
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

import cloudpickle

from orchestrator.errors import InputError, RunError
from orchestrator.results import check_folder
from orchestrator.runs.provenance import resolved
from orchestrator.runs.watch import deferred_interrupts
from orchestrator.study import Document
from orchestrator.sweep import report
from orchestrator.sweep.cases import Case, Cases, Settings
from orchestrator.sweep.ledger import FILE, Ledger
from orchestrator.sweep.preparation import Prepared, prepare
from orchestrator.sweep.result import SweepResult

MAX_WORKERS = 1024

_SAVE_SECONDS = 2.0


@dataclass(frozen=True)
class Resources:
    """Where the cases run, and how long each may take."""

    workers: int | None = None
    scheduler: str | None = None
    timeout: float | None = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise InputError("a scheduler has workers of its own.", fix="Leave out --workers.")
        if self.workers is not None and not 1 <= self.workers <= MAX_WORKERS:
            raise InputError(f"workers must be from 1 to {MAX_WORKERS}, not {self.workers}.")
        if self.timeout is not None and not 0 < self.timeout < math.inf:
            raise InputError(f"timeout must be a number of seconds above 0, not {self.timeout}.")


class Sweep:
    """A sweep that has been checked, with its plants compiled."""

    def __init__(
        self, document: Document, settings: Settings, resources: Resources, compiler: str | None
    ) -> None:
        self._resources = resources
        travels = resources.scheduler is not None
        self.prepared = prepare(Cases(document, settings), compiler, travels=travels)

    def run(
        self,
        folder: Path,
        say: Callable[[str], object] = str,
        progress: Callable[[float], object] = float,
    ) -> SweepResult:
        """Run the cases that `folder` lacks. Raise RunError if some are not done, or all failed."""
        prepared = self.prepared
        sources = (*prepared.outline.sources, *prepared.files)
        check_folder(folder, sources, report.FILES)
        with deferred_interrupts() as interrupted, Ledger(folder) as ledger:
            identity = prepared.identity()
            ledger.require_same(identity)
            ledger.begin({"identity": identity, **_facts(prepared)})
            if done := len(ledger):
                say(f"{done:,} of {prepared.cases.count:,} cases are done already.")
            try:
                if done < prepared.cases.count:
                    self._run_missing(ledger, folder, interrupted, say, progress)
            finally:
                summary = report.save(ledger, folder, sources, pictures=True)
        if summary["cause"]:
            what = "the sweep was interrupted: " if interrupted.is_set() else ""
            raise RunError(what + summary["cause"], place=str(folder))
        return SweepResult(folder)

    def _run_missing(
        self,
        ledger: Ledger,
        folder: Path,
        interrupted: Event,
        say: Callable[[str], object],
        progress: Callable[[float], object],
    ) -> None:
        from dask.system import CPU_COUNT

        from orchestrator.sweep.cluster import Dispatcher, connect
        from orchestrator.sweep.workers import CaseRunner, Job

        prepared, resources, cases = self.prepared, self._resources, self.prepared.cases
        parcel, files = prepared.parcel, None
        if resources.scheduler is not None:
            parcel, files = parcel.packed(prepared.named, prepared.files)
        # A sweep that was killed leaves its runner on the user's cluster; this name replaces it.
        name = hashlib.sha256(f"{folder.resolve()}{ledger.fact('identity')}".encode()).hexdigest()
        runner = CaseRunner(f"zoh-{name[:16]}", cloudpickle.dumps(parcel), files, resources.timeout)

        def job(number: int) -> Job:
            case = cases[number]
            return number, case.controller, case.changes, case.traced

        done, next_save, waiting = len(ledger), monotonic() + _SAVE_SECONDS, False
        left = cases.count - done
        with connect(resources.scheduler, min(resources.workers or CPU_COUNT, left)) as client:
            dispatcher = Dispatcher(client, runner, ledger.missing(cases.count), left, job)
            for outcomes in dispatcher.outcomes(interrupted):
                ledger.add((cases[outcome.number], outcome) for outcome in outcomes)
                done += len(outcomes)
                progress(done / cases.count)
                if not dispatcher.threads and not waiting:
                    say("The scheduler has no workers. Waiting for one: `dask worker ADDRESS`.")
                waiting = not dispatcher.threads
                if outcomes and (began := monotonic()) > next_save:
                    report.save(ledger, folder, prepared.outline.sources, pictures=False)
                    next_save = monotonic() + max(_SAVE_SECONDS, 50 * (monotonic() - began))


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
        ledger.require_same(prepare(cases, compiler, travels=False).identity())
    if not 0 <= number < cases.count:
        raise InputError(
            f"there is no case {number}.", fix=f"They run from 0 to {cases.count - 1}."
        )
    return cases[number]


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
        "settings": asdict(cases.settings),
        "controllers": [name or "" for name in cases.controllers],
        "loops": [loop.name for loop in outline.loops],
        "traced": [column(name) for name in prepared.parcel.traced],
        "provenance": {**outline.provenance, "study": resolved(cases.document)},
    }
