"""What `nmpc` costs before its first sample, and a sample of it as an exported FMU."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy
import numpy as np
from fmpy.simulation import instantiate_fmu

from benchmarks.closed_loops import Timing, milliseconds, timed
from benchmarks.figures import Figure, require_agreement, show
from benchmarks.predictive_cases import Case, chain, column
from controllers.nmpc import NMPC

_SET_UP = """
import os
from benchmarks.predictive_cases import chain
from controllers.nmpc import NMPC

case = chain(12)
make, task = case.ours(NMPC), case.study.task()
before = sum(os.times()[:4])
make(task)
print(sum(os.times()[:4]) - before)
"""


def measure() -> Iterator[Figure]:
    """Time the set-up with an empty cache and then with that cache, and replay runs in FMUs."""
    with TemporaryDirectory() as folder:
        for cache, bound in (("an empty", 10), ("a warm", 1)):
            printed = subprocess.check_output(
                [sys.executable, "-c", _SET_UP], env=os.environ | {"ZOH_CACHE": folder}
            )
            job = f"`nmpc`, chain of 12 states, processor time of the set-up with {cache} cache"
            yield Figure(job, "the bound", float(printed), bound, "s", 1)
    for case in (chain(12), column()):
        with TemporaryDirectory() as folder:
            yield _exported(case, Path(folder))


def _exported(case: Case, folder: Path) -> Figure:
    make, task = case.ours(NMPC), case.study.task()
    case.study.with_values({"controllers.c": {"type": "nmpc", **make.keywords}}).export(
        folder / "c.fmu"
    )
    fmpy.extract(folder / "c.fmu", folder / "c")
    plug_in = timed(case.study, make)
    rounds = [_replayed(case, folder / "c", plug_in) for _ in range(5)]
    wanted = plug_in.result.frame[list(task.actuate)].to_numpy()[:-1]
    difference = np.abs(rounds[0][:, 1:] - wanted).max()
    require_agreement("The moves", difference, 1e-6)
    ours = float(np.min(rounds, axis=0)[:, 0].mean())
    job = f"`nmpc` as an FMU, {case.name}, a sample"
    return Figure(
        job, "the plug-in", ours, plug_in.mean, "ms", 1.5, f"moves differ by {difference:.1g}"
    )


def _replayed(case: Case, folder: Path, run: Timing) -> np.ndarray:
    """Return a row for each sample: the time of `doStep`, and the moves."""
    task, description = case.study.task(), fmpy.read_model_description(folder)
    references = {each.name: each.valueReference for each in description.modelVariables}
    inputs = [
        references[name] for name in (*task.measure, *(f"setpoint.{it}" for it in task.controlled))
    ]
    tracked = [task.measure.index(name) for name in task.controlled]
    fmu, rows = instantiate_fmu(str(folder), description, "CoSimulation"), []
    try:
        fmu.setupExperiment(startTime=0)
        fmu.enterInitializationMode()
        fmu.exitInitializationMode()
        for sample in run.samples:
            fmu.setReal(inputs, [*sample.y, *sample.setpoint[tracked]])
            taken, _ = milliseconds(fmu.doStep, sample.time, task.period)
            rows.append([taken, *fmu.getReal([references[name] for name in task.actuate])])
    finally:
        fmu.freeInstance()
    return np.array(rows)


if __name__ == "__main__":
    show(measure())
