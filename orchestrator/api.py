"""The Study: what the command line does, from Python."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError, RunError
from orchestrator.plugin import Task
from orchestrator.results import Result
from orchestrator.runs.assembly import Assembly
from orchestrator.runs.catalog import Catalog
from orchestrator.runs.choice import Wanted
from orchestrator.runs.simulation import Simulation, run_here
from orchestrator.study import Document, read_study

if TYPE_CHECKING:
    from orchestrator.analysis import Analysis, Identification
    from orchestrator.sweep.result import SweepResult


class Study:
    """Plants, what drives them, control loops and controllers. It never changes.

    `data` has the study file's keys, and its paths start from `folder`. A controller's `type`
    may be a Controller subclass. Source files are read anew for each run.
    """

    def __init__(
        self,
        data: Mapping[str, Any],
        *,
        folder: str | PathLike[str] = ".",
        compiler: str | None = None,
    ) -> None:
        if not isinstance(data, Mapping):
            raise InputError(
                "a Study is built from a mapping with the study file's keys.",
                fix="To read a file, call load_study.",
            )
        self._document = Document.check(data, Path(folder).expanduser())
        self._compiler = compiler

    def __repr__(self) -> str:
        plants = list(self._document.spec.plants)
        return f"<Study {self._document.title!r}: plants {plants}, controllers {self.controllers}>"

    @property
    def controllers(self) -> list[str]:
        """The controllers' names."""
        return list(self._document.spec.controllers)

    def with_values(self, values: Mapping[str, Any]) -> "Study":
        """Return the study with dotted keys set, such as `{"controllers.pi.kp": 2}`."""
        return _study(self._document.with_values(values), self._compiler)

    def task(self, loop: str | None = None) -> Task:
        """Return what a loop's controllers are given, the nominal models included."""
        return self._assembly().task(loop)

    def run(self, controller: Wanted = None, *, isolate: bool = False) -> Result:
        """Run once: with each loop's first controller, or a name, a class, or either by loop.

        A run that fails raises RunError, with the rows so far as its `result`. With `isolate`
        it runs in a process of its own, so that an FMU that crashes or hangs does the same.
        """
        if not isolate:
            return run_here(self._assembly(), controller)
        from orchestrator.runs.isolation import isolated

        with isolated(self._document, (), self._compiler) as study:
            return study.run(controller)

    def compare(self) -> dict[str, Result]:
        """Run every controller on the same task. A run that fails has the status "failed"."""
        assembly, results = self._assembly(), {}
        for name in assembly.every_controller():
            try:
                results[name] = run_here(assembly, name)
            except RunError as error:
                if error.result is None:
                    raise
                results[name] = error.result
        return results

    def start(self, loop: str | None = None, *, controller: Wanted = None) -> Simulation:
        """Start a run in which the caller steps `loop`; `controller` is for any other loops."""
        return Simulation(self._assembly(), loop, controller)

    def sweep(
        self,
        out: str | PathLike[str] | None = None,
        *,
        samples: int | None = None,
        grid: Mapping[str, Iterable[Any]] | None = None,
        controllers: str | Iterable[str] = (),
        method: str = "latin-hypercube",
        vary_noise: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        timeout: float | None = None,
    ) -> "SweepResult":
        """Run a grid over dotted keys, draws from `uncertain`, or both, as `zoh sweep` does."""
        from orchestrator.study.keys import plain
        from orchestrator.sweep.cases import Settings
        from orchestrator.sweep.running import Resources, Sweep

        axes = {key: _listed(values) for key, values in (grid or {}).items()}
        names = [controllers] if isinstance(controllers, str) else list(controllers)
        settings = Settings(plain(samples), plain(axes), names, method, vary_noise)
        resources = Resources(workers, scheduler, timeout)
        folder = Path("results", f"{self._document.title}-sweep") if out is None else Path(out)
        return Sweep(self._document, settings, resources, self._compiler).run(folder.expanduser())

    def analyze(self, loop: str | None = None) -> "Analysis":
        """Linearise a loop's nominal plant at the steady state of its initial inputs."""
        from orchestrator.runs.inspection import analyze

        return analyze(self._assembly(), loop)

    def identify(
        self,
        loop: str | None = None,
        *,
        data: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
        sizes: Sequence[float] = (10, 25, 50),
        duration: float | None = None,
        order: int | None = None,
    ) -> "Identification":
        """Fit lags and a state-space model to step tests: run on the plant, or read from `data`."""
        from orchestrator.runs.inspection import identify

        assembly = self._assembly()
        return identify(assembly, loop, data=data, sizes=sizes, duration=duration, order=order)

    def export(
        self,
        target: str | PathLike[str],
        controller: str | Sequence[str] | None = None,
        *,
        fmi: int = 2,
        platforms: Sequence[str] = (),
    ) -> list[str]:
        """Write a controller as X.fmu, or the system as X.ssp. Return notes on what it needs."""
        from orchestrator.export.exporting import Exporter

        if isinstance(controller, type):
            raise InputError(
                "only a controller of the study can be exported.",
                fix="Make the class the `type` of one.",
            )
        names = [platforms] if isinstance(platforms, str) else platforms
        return Exporter(self._assembly(), fmi, names).export(Path(target).expanduser(), controller)

    def _assembly(self) -> Assembly:
        return Assembly(self._document, Catalog(self._compiler))


def _listed(values: Any) -> Any:
    """What is no series of values stays as it is, for the sweep to refuse."""
    is_series = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    return list(values) if is_series else values


def _study(document: Document, compiler: str | None) -> Study:
    study = Study.__new__(Study)
    study._document, study._compiler = document, compiler
    return study


def load_study(
    path: str | PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    compiler: str | None = None,
) -> Study:
    """Read a study file, or a bundled example by its name. `overrides` sets dotted keys."""
    return _study(read_study(path, overrides), compiler)


def import_ssp(package: str | PathLike[str], folder: str | PathLike[str]) -> Study:
    """Write an SSP package's study and FMUs into a folder. What is left out is warned of."""
    from orchestrator.export.ssp.importing import import_package

    study, notes = import_package(Path(package).expanduser(), Path(folder).expanduser())
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return load_study(study)
