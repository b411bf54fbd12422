"""The rules by which a result agrees with the reference."""

from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import fmpy
import numpy as np
from fmpy.fmi1 import FMICallException
from numpy.typing import NDArray

from benchmarks.msl.references import TOLERANCE, Signals
from orchestrator.errors import ZohError

VALUE_TOLERANCE = 2e-3
"""Of a signal's largest magnitude; what the Modelica Association allows between two tools."""
TIME_TOLERANCE = 2e-4
"""Of the duration: how far a reference's jump may lie from ours."""
POINTS = 500


def verdict(fmu: Path, names: list[str], theirs: Signals) -> tuple[str, str]:
    """Return "right" or "wrong", and the largest distance. There is no third answer."""
    times = _times(theirs["time"])
    ours = by_zoh(fmu, [name for name in names if name in theirs], times)
    if not ours:
        return "wrong", "no signal in common"
    distance, where = worst(ours, times[1:], theirs)
    report = f"{len(ours)} signals, {distance:.1e} in {where}"
    return "right" if distance <= VALUE_TOLERANCE else "wrong", report


def by_zoh(fmu: Path, names: list[str], times: NDArray[np.float64]) -> Signals:
    """Return those of the signals that the FMU has."""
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
            plant.setupExperiment(TOLERANCE, times[0])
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
