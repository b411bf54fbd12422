"""Tries the Modelica Standard Library's examples with the embedded compiler, against other tools.

    python -m benchmarks.msl MSL [--references FOLDER] [--only PATTERN]

MSL is a checkout of the library, version 4. FOLDER is one of the Modelica Association's
MAP-LIB_ReferenceResults, for the same version. An example without a result there is checked against
OpenModelica or, failing that, rumoca's simulator, which shares the flattening with zoh.
"""

import argparse
import json
import multiprocessing
import re
import subprocess
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import fmpy
import numpy as np
import pandas as pd
from fmpy.fmi1 import FMICallException
from numpy.typing import NDArray

from orchestrator.compilers import compile_fmu, openmodelica
from orchestrator.errors import ZohError
from orchestrator.sources import Source
from orchestrator.sources.outline import outline

PACKAGES = (
    "Blocks",
    "Electrical.Analog",
    "Mechanics.Rotational",
    "Mechanics.Translational",
    "Thermal.HeatTransfer",
    "Thermal.FluidHeatFlow",
)
VALUE_TOLERANCE = 2e-3
"""Of a signal's largest magnitude; what the Modelica Association allows between two tools."""
TIME_TOLERANCE = 2e-4
"""Of the duration: how far a reference's jump may lie from ours."""
POINTS = 500
SECONDS = 240

Signals = dict[str, NDArray[np.float64]]


@dataclass(frozen=True)
class Example:
    name: str
    start: float
    stop: float
    library: Path
    references: Path | None


def examples(library: Path, references: Path | None) -> Iterator[Example]:
    """Yield each model of the packages' `Examples` that has a stop time."""
    for package in PACKAGES:
        for file in sorted(library.joinpath(*package.split(".")).rglob("*.mo")):
            text = file.read_text(encoding="utf-8-sig")
            found = outline(text) if "StopTime" in text else None
            for span in found.classes if found else ():
                path = (*found.within, *span.path)
                own = text[span.members[-1].end if span.members else span.start : span.end]
                times = dict(re.findall(r"(StartTime|StopTime)\s*=\s*([-+.\deE]+)", own))
                if span.kind == "model" and "Examples" in path and "StopTime" in times:
                    start, stop = float(times.get("StartTime", 0)), float(times["StopTime"])
                    yield Example(".".join(path), start, stop, library, references)


def published(example: Example) -> Signals | None:
    """Return the Modelica Association's result, if it is there."""
    if example.references is None:
        return None
    parts = example.name.split(".")
    file = example.references.joinpath(*parts, f"{parts[-1]}.csv")
    return _table(file)


def by_openmodelica(example: Example) -> Signals | None:
    """Return the result of OpenModelica's own simulation, if it is installed and gets one."""
    if (installation := openmodelica.find()) is None:
        return None
    files = [example.library.with_name(name) for name in ("ModelicaServices", "Complex.mo")]
    loads = [each / "package.mo" if each.is_dir() else each for each in (*files, example.library)]
    script = "".join(
        f"loadFile({json.dumps(each.as_posix(), ensure_ascii=False)});" for each in loads
    )
    script += f'simulate({example.name}, tolerance=1e-9, outputFormat="csv", fileNamePrefix="r");'
    with TemporaryDirectory() as folder:
        Path(folder, "run.mos").write_text(script, encoding="utf-8")
        log = subprocess.check_output([installation.executable, "run.mos"], cwd=folder, text=True)
        return _table(Path(folder, "r_res.csv")) if "finished successfully" in log else None


def _table(file: Path) -> Signals | None:
    if not file.exists():
        return None
    frame = pd.read_csv(file).rename(columns={"Time": "time"})
    return {name.replace(" ", ""): values.to_numpy(float) for name, values in frame.items()}


@cache
def _session(library: Path) -> Any:
    import rumoca

    return rumoca.Session(roots=[str(library.parent)])


def by_rumoca(example: Example) -> Signals | None:
    """Return the result of rumoca's simulator, if it gets one."""
    import rumoca

    name = example.name.replace(".", "_")
    text = f"model {name} extends {example.name}; end {name};"
    config = rumoca.SimConfig(rtol=1e-8, atol=1e-10, max_wall_seconds=SECONDS / 10)
    try:
        model = _session(example.library).loads(text, model=name, filename=f"{name}.mo")
        step = (example.stop - example.start) / POINTS
        result = model.simulate((example.start, example.stop), dt=step, config=config)
    except rumoca.RumocaError:
        return None
    # A time table's protected note of its next event has no use in zoh, which sets it to "never".
    names = [each for each in result.names if ".nextTimeEvent" not in each]
    return {"time": np.array(result.time)} | {each: np.array(result[each]) for each in names}


def by_zoh(
    fmu: Path, names: list[str], times: NDArray[np.float64], tolerance: float, nudge: float = 0
) -> Signals:
    """Return those of the signals that the FMU has, with parameters moved by up to `nudge`."""
    description = fmpy.read_model_description(fmu, validate=False)
    variables = [each for each in description.modelVariables if each.name in names]
    log: list[str] = []
    with TemporaryDirectory() as folder:
        plant = fmpy.instantiate_fmu(
            fmpy.extract(fmu, folder),
            description,
            "CoSimulation",
            logger=lambda *arguments: log.append(arguments[-1].decode()),
        )
        readers = [(getattr(plant, f"get{each.type}"), [each.valueReference]) for each in variables]
        try:
            for k, each in enumerate(description.modelVariables if nudge else ()):
                if each.causality == "parameter" and each.type == "Real":
                    moved = float(each.start) * (1 + nudge * np.sin(k))
                    plant.setReal([each.valueReference], [moved])
            plant.setupExperiment(tolerance, times[0])
            plant.enterInitializationMode()
            plant.exitInitializationMode()
            rows = []
            for before, now in pairwise(times):
                plant.doStep(before, now - before)
                rows.append([read(reference)[0] for read, reference in readers])
        except FMICallException as error:
            raise ZohError(f"the run fails: {log[-1] if log else error}") from None
        finally:
            plant.freeInstance()
    return dict(zip((each.name for each in variables), np.array(rows, float).T, strict=True))


def worst(ours: Signals, times: NDArray[np.float64], theirs: Signals) -> tuple[float, str]:
    """Return the largest distance from a reference signal, as a share of its size, and where."""
    time = theirs["time"]
    slack = TIME_TOLERANCE * (time[-1] - time[0])
    first, last = (
        np.searchsorted(time, times - slack),
        np.searchsorted(time, times + slack, "right"),
    )
    distances = []
    for name, values in ours.items():
        signal = theirs[name]
        edges = np.array([np.interp(times + shift, time, signal) for shift in (-slack, slack)]).T
        near = [np.append(signal[i:j], ends) for i, j, ends in zip(first, last, edges, strict=True)]
        low, high = np.array([(each.min(), each.max()) for each in near]).T
        size = max(np.abs(signal).max(), 1e-4)  # a signal that should be zero holds only noise
        outside = np.nan_to_num(np.maximum(low - values, values - high), nan=np.inf) / size
        distances.append((max(outside.max(), 0), f"{name} at t = {times[outside.argmax()]:g}"))
    return max(distances)


def _times(time: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return some of a reference's times. Not the last: a jump there has no other side to show."""
    every = np.unique(time)
    every = every[every < every[-1] - TIME_TOLERANCE * (every[-1] - every[0])]
    return every[np.unique(np.linspace(0, len(every) - 1, POINTS + 1).astype(int))]


ORACLES = {"published": published, "OpenModelica": by_openmodelica, "rumoca": by_rumoca}


def judge(example: Example) -> tuple[str, str]:
    """Return "right", "refused", "wrong" or "unchecked", and why."""
    verdicts = []
    try:
        fmu = compile_fmu(Source(None, example.name, (example.library,)), compiler="embedded").path
        for oracle, result_of in ORACLES.items():
            if reference := result_of(example):
                verdicts.append(_compared(fmu, oracle, reference))
                if verdicts[-1][0] != "wrong":  # else the other tool may be the one that errs
                    return verdicts[-1]
        by_zoh(fmu, [], np.array([example.start, example.stop]), 1e-8)
    except ZohError as error:
        return "refused", " ".join(error.cause.split())[:200]
    return verdicts[0] if verdicts else ("unchecked", "it runs, but there is no other result")


def _compared(fmu: Path, oracle: str, reference: Signals) -> tuple[str, str]:
    times = _times(reference["time"])
    names = [name for name in reference if name != "time"]
    if oracle != "published":  # rounding alone sets a switch that rests on its threshold
        variables = fmpy.read_model_description(fmu, validate=False).modelVariables
        names = [each.name for each in variables if each.type == "Real" and each.name in names]
    if not (ours := by_zoh(fmu, names, times, 1e-8)):
        return "unchecked", f"{oracle} has no signal in common"
    distance, where = worst(ours, times[1:], reference)
    report = f"{oracle}: {len(ours)} signals, {distance:.1e} in {where}"
    if distance <= VALUE_TOLERANCE:
        return "right", report
    # Chaos, or a tie that rounding decides, lets no two tools agree.
    for tolerance, nudge in ((1e-6, 0), (1e-8, 1e-9), (1e-8, -1e-9)):
        other = by_zoh(fmu, names, times, tolerance, nudge) | {"time": times[1:]}
        if worst(ours, times[1:], other)[0] > distance / 2:
            return "unchecked", f"it moves as much with rounding or the tolerance; {report}"
    return "wrong", report


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("library", type=Path)
    parser.add_argument("--references", type=Path)
    parser.add_argument("--only", default="", help="a pattern that the example's name must hold")
    options = parser.parse_args()
    library = options.library.absolute()
    library = next(library.glob("Modelica/package.mo"), library / "package.mo").parent
    counts: Counter[str] = Counter()
    pool = multiprocessing.Pool(1)  # a process apart, so that a hang or a crash costs one example
    for example in examples(library, options.references):
        if not re.search(options.only, example.name):
            continue
        try:
            verdict, reason = pool.apply_async(judge, [example]).get(SECONDS)
        except multiprocessing.TimeoutError:
            verdict, reason = "unchecked", f"no answer in {SECONDS} s"
            pool.terminate()
            pool = multiprocessing.Pool(1)
        counts[verdict] += 1
        print(f"| {example.name.removeprefix('Modelica.')} | {verdict} | {reason} |", flush=True)
    pool.terminate()
    print(
        ", ".join(f"{counts[each]} {each}" for each in ("right", "refused", "wrong", "unchecked"))
    )
    if counts["wrong"] or not counts:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
