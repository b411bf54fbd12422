"""The named signals of a study, and what a loop is told of its disturbances' future."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from orchestrator.errors import located
from orchestrator.master.grid import Grid
from orchestrator.master.schedule import noise_seed
from orchestrator.plugin import Vector
from orchestrator.plugin.outlook import Course
from orchestrator.runs.building.wiring import Wiring
from orchestrator.study import Signal
from orchestrator.study.schema import SignalSpec

_BLOCK = 4096


def named_signals(wiring: Wiring) -> dict[str, Signal]:
    """Return the study's `[signals]`."""
    signals = {}
    for name, spec in wiring.document.spec.signals.items():
        with located(f"signals.{name}"):
            signals[name] = wiring.signal(spec, None)
    return signals


def forecasts_of(wiring: Wiring, loop: str, starts: Mapping[str, float]) -> dict[str, Course]:
    """Return a loop's forecasts. `starts` are the nominal start values of the plants' inputs."""
    study, forecasts = wiring.document.spec, {}
    for name, given in study.loops[loop].forecast.items():
        if given is False:
            continue
        if given is True and name in study.inputs:
            forecasts[name] = wiring.input_signal(name, starts).at
            continue
        if isinstance(given, str):
            forecasts[name] = named_signals(wiring)[given].at
            continue
        if not isinstance(given, SignalSpec):
            given = SignalSpec(value=starts[name] if given is True else float(given))
        with located(f"loops.{loop}.forecast.{name}"):
            signal = wiring.signal(given, starts[name])
        seed = tuple(noise_seed(study.simulation.seed, f"{loop}.forecast.{name}"))
        forecasts[name] = _Erring(signal, wiring.grid, seed) if signal.noise else signal.at
    return forecasts


@dataclass(frozen=True)
class _Erring:
    """A forecast with noise. The error at an instant is the same whenever it is asked for."""

    signal: Signal
    grid: Grid
    seed: tuple[int, ...]

    def __call__(self, times: Vector) -> Vector:
        grid = self.grid
        steps = np.floor(np.maximum(times + grid.slack - grid.start, 0) / grid.step).astype(int)
        errors = [_draws(self.seed, step // _BLOCK)[step % _BLOCK] for step in steps.tolist()]
        return self.signal.at(times) + self.signal.noise * np.array(errors)


@lru_cache(maxsize=16)
def _draws(seed: tuple[int, ...], block: int) -> Vector:
    return np.random.default_rng([*seed, block]).standard_normal(_BLOCK)
