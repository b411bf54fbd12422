"""The Study: what the command line does, from Python."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator.errors import InputError, RunError
from orchestrator.plugin import Task
from orchestrator.results import Comparison, Result
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.catalog import Catalog
from orchestrator.runs.plugins.choice import Pick, Picks, Wanted, enlisted
from orchestrator.runs.processes.remote_study_child import compared
from orchestrator.runs.simulation import Simulation, run_here
from orchestrator.study import Document, read_study

if TYPE_CHECKING:
    from orchestrator.analysis import Analysis, Identification, LinearModel
    from orchestrator.environment import Environment
    from orchestrator.fitting import Fit
    from orchestrator.sweep.result import SweepResult
    from orchestrator.tuning.result import Tuning


class Study:
    """Plants, what drives them, control loops and controllers. It never changes.

    `data` has the study file's keys, and its paths start from `folder`. `compiler` is "embedded",
    "openmodelica" or "auto". Source files are read anew for each run.

    Wherever a controller's name can stand, and as a controller's `type`, so can a Controller
    subclass, an instance, a function of the Sample, or a python-control system.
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

    @classmethod
    def _of(cls, document: Document, compiler: str | None) -> "Study":
        study = cls.__new__(cls)
        study._document, study._compiler = document, compiler
        return study

    def __repr__(self) -> str:
        plants = list(self._document.spec.plants)
        return f"<Study {self._document.title!r}: plants {plants}, controllers {self.controllers}>"

    @property
    def controllers(self) -> list[str]:
        """The controllers' names."""
        return list(self._document.spec.controllers)

    def with_values(self, values: Mapping[str, Any]) -> "Study":
        """Return the study with dotted keys set, such as `{"controllers.pi.kp": 2}`."""
        return Study._of(self._document.with_values(values), self._compiler)

    def task(self, loop: str | None = None) -> Task:
        """Return what a loop's controllers are given, the nominal models included."""
        return self._assembly().task(loop)

    def run(self, controller: Wanted = None, *, isolate: bool = False) -> Result:
        """Run once: with each loop's first controller, or the one given, or one for each loop.

        A run that fails raises RunError, with the rows so far as its `result`. With `isolate`
        it runs in a process of its own, so that an FMU that crashes or hangs does the same.
        """
        if not isolate:
            return run_here(self._assembly(), controller)
        from orchestrator.runs.processes.remote_study import isolated

        with isolated(self._document, (), self._compiler) as study:
            return study.run(controller)

    def compare(self, controllers: Picks = ()) -> Comparison:
        """Run controllers on the same task: all the study's, those listed, or a mapping by name.

        A run that fails is in the Comparison too, with the status "failed".
        """
        document, names = enlisted(self._document, controllers)
        assembly, results = Assembly(document, Catalog(self._compiler)), Comparison()
        for name in compared(assembly, names):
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
        controllers: Picks = (),
        method: str = "latin-hypercube",
        vary_noise: bool = False,
        workers: int | None = None,
        scheduler: str | None = None,
        timeout: float | None = None,
    ) -> "SweepResult":
        """Run a grid, draws from `uncertain`, or both, into the folder `out`, as `zoh sweep` does.

        `grid` lists values for dotted keys. `samples` counts draws, by the `method`
        "latin-hypercube", "random" or "sobol"; with `vary_noise` each has its own seed. The cases
        run on so many local `workers`, or at a Dask `scheduler`'s address, each for at most
        `timeout` seconds. A folder that holds part of the same sweep is completed.
        """
        from orchestrator.study.keys import plain
        from orchestrator.sweep.cases import Settings
        from orchestrator.sweep.engine import Resources
        from orchestrator.sweep.running import Sweep

        axes = {key: _listed(values) for key, values in (grid or {}).items()}
        document, names = enlisted(self._document, controllers)
        settings = Settings(plain(samples), plain(axes), names, method, vary_noise)
        sweep = Sweep(document, settings, Resources(workers, scheduler, timeout), self._compiler)
        return sweep.run(self._folder(out, "sweep"))

    def tune(
        self,
        controller: Pick | None = None,
        *,
        vary: Mapping[str, tuple[float, float]],
        minimize: str | None = None,
        maximize: str | None = None,
        such_that: str | Iterable[str] = (),
        trials: int = 60,
        samples: int | None = None,
        out: str | PathLike[str] | None = None,
        workers: int | None = None,
        scheduler: str | None = None,
        timeout: float | None = None,
    ) -> "Tuning":
        """Search a controller's options for the best KPI, into the folder `out`.

        `vary` gives each option's range, as in `{"kp": (0.1, 10)}`. `minimize` or `maximize` names
        a KPI, by its key or the end of it, and `such_that` holds constraints such as
        `"overshoot<=10"`. With `samples`, each of the `trials` runs on that many drawn plants: the
        KPI is their mean, and all must keep the constraints. The other arguments are as in `sweep`.
        """
        from orchestrator.study.keys import plain
        from orchestrator.sweep.engine import Resources
        from orchestrator.tuning.result import Tuning
        from orchestrator.tuning.running import Request, Tuner

        document, names = enlisted(self._document, () if controller is None else controller)
        constraints = [such_that] if isinstance(such_that, str) else list(such_that)
        counts = plain(trials), plain(samples)
        request = Request(next(iter(names), None), vary, minimize, maximize, constraints, *counts)
        tuner = Tuner(document, request, Resources(workers, scheduler, timeout), self._compiler)
        folder = self._folder(out, "tuning")
        return Tuning(folder, Study._of(tuner.run(folder), self._compiler))

    def environment(self, loop: str | None = None, *, controller: Wanted = None) -> "Environment":
        """Return a loop as a Gymnasium environment; `controller` is for any other loops."""
        if find_spec("gymnasium") is None:
            raise InputError("this needs Gymnasium.", fix='Run `pip install "zoh[gym]"`.')
        from orchestrator.environment import Environment

        return Environment(self._assembly(), loop, controller)

    def linearize(self, loop: str | None = None) -> "LinearModel":
        """Return a loop's nominal plant, linearised at the steady state of its initial inputs.

        It has `A`, `B`, `C`, `D` and `discretize(period)`. Its inputs are the actuators and then
        the measured disturbances, and its outputs the measurements. With no loop, it has them all.
        """
        from orchestrator.runs.jobs.inspection import with_a_loop

        return with_a_loop(self._assembly(), loop).task(loop).linear

    def analyze(self, loop: str | None = None) -> "Analysis":
        """Linearise a loop's nominal plant at rest, and find its linear controllers' margins."""
        from orchestrator.runs.jobs.inspection import analyze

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
        from orchestrator.runs.jobs.inspection import identify

        assembly = self._assembly()
        return identify(assembly, loop, data=data, sizes=sizes, duration=duration, order=order)

    def fit(
        self,
        parameters: str | Sequence[str],
        *,
        data: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
        validation: str | PathLike[str] | Sequence[str | PathLike[str]] = (),
        known_start: bool = False,
        loop: str | None = None,
        out: str | PathLike[str] | None = None,
    ) -> "Fit":
        """Fit `parameters` of the nominal model to the logs `data`, or else to a test on the plant.

        `validation` are logs to hold out; by default the last quarter of each is. With
        `known_start` each log begins at the model's own start. `loop` limits the fit to that
        loop's sensors. With `out`, the fit and a study with its values are saved in that folder.
        """
        from orchestrator.runs.jobs.fitting import fit

        found = fit(
            self._assembly(),
            parameters,
            known_start=known_start,
            loop=loop,
            data=data,
            validation=validation,
        )
        if out is not None:
            found.save(out)
        return found

    def export(
        self,
        target: str | PathLike[str],
        controller: Picks | None = None,
        *,
        fmi: int = 2,
        platforms: Sequence[str] = (),
    ) -> list[str]:
        """Write a controller as X.fmu, or the system as X.ssp. Return notes on what it needs."""
        from orchestrator.export.exporting import Exporter

        document, chosen = enlisted(self._document, () if controller is None else controller)
        names = [platforms] if isinstance(platforms, str) else platforms
        exporter = Exporter(Assembly(document, Catalog(self._compiler)), fmi, names)
        return exporter.export(Path(target).expanduser(), chosen or None)

    def _assembly(self) -> Assembly:
        return Assembly(self._document, Catalog(self._compiler))

    def _folder(self, out: str | PathLike[str] | None, kind: str) -> Path:
        default = Path("results", f"{self._document.title}-{kind}")
        return default if out is None else Path(out).expanduser()


def _listed(values: Any) -> Any:
    """What is no series of values stays as it is, for the sweep to refuse."""
    is_series = isinstance(values, Iterable) and not isinstance(values, str | Mapping)
    return list(values) if is_series else values


def load_study(
    path: str | PathLike[str],
    overrides: Mapping[str, Any] | None = None,
    *,
    compiler: str | None = None,
) -> Study:
    """Read a study file, or a bundled example by its name. `overrides` sets dotted keys."""
    return Study._of(read_study(path, overrides), compiler)


def import_ssp(package: str | PathLike[str], folder: str | PathLike[str]) -> Study:
    """Write an SSP package's study and FMUs into a folder. What is left out is warned of."""
    from orchestrator.export.ssp.importing import import_package

    study, notes = import_package(Path(package).expanduser(), Path(folder).expanduser())
    for note in notes:
        warnings.warn(note, stacklevel=2)
    return load_study(study)
