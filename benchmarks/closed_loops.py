"""Timing a controller's samples in closed loop."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from orchestrator import Controller, Result, Sample, Study, Task

Maker = Callable[[Task], Controller]


@dataclass(frozen=True)
class Timing:
    """A run, with each sample's shortest time over several such runs, in milliseconds."""

    result: Result
    samples: list[Sample]
    times: NDArray[np.float64]

    @property
    def mean(self) -> float:
        return float(self.times.mean())

    @property
    def spread(self) -> tuple[float, float]:
        """The worst sample after the first, and the median one."""
        return float(self.times[1:].max()), float(np.median(self.times))

    def __str__(self) -> str:
        return "worst sample {:.3g} ms, median {:.3g} ms".format(*self.spread)


def milliseconds(job: Callable[..., object], *arguments: object) -> tuple[float, object]:
    """Return a call's time and its result. Time in which another process ran does not count."""
    processor, clock = time.process_time(), time.perf_counter()
    result = job(*arguments)
    return 1000 * min(time.perf_counter() - clock, time.process_time() - processor), result


def timed(study: Study, make: Maker, rounds: int = 5) -> Timing:
    """Run a new controller in each round."""
    best = None
    for _ in range(rounds):
        with warnings.catch_warnings(action="ignore"):  # do-mpc's, about its optional parts
            controller = make(study.task())
        samples, times = [], []
        with study.start() as simulation:
            while not simulation.done:
                samples.append(simulation.sample())
                taken, move = milliseconds(controller.step, samples[-1])
                times.append(taken)
                simulation.step(move)
            result = simulation.result()
        if controller._journal.failure:
            raise SystemExit(f"A solve failed: {controller._journal.failure}.")
        best = np.array(times) if best is None else np.minimum(best, times)
    return Timing(result, samples, best)
