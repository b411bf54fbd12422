"""One run of the expanded two tanks, beside as many runs of the true plant as are as accurate."""

import tempfile
from collections.abc import Callable, Iterator
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from benchmarks.figures import Figure, best_seconds, require_agreement, show
from orchestrator import Study
from orchestrator.chaos import expand
from orchestrator.distributions import Uniform
from orchestrator.model import read_model
from orchestrator.sources import Source

Array = NDArray[np.float64]

VALVE = Uniform(2.7, 3.3)
REPEATS = 30
"""Sets of draws over which the error of Monte Carlo is averaged."""
_NODES = 8
_RANDOM = np.random.default_rng(1)
DRAWS: dict[str, Callable[[int], Array]] = {
    "random": _RANDOM.random,
    "Latin hypercube": lambda size: (np.arange(size) + _RANDOM.random(size)) / size,
}


def _study(plant: dict[str, Any]) -> Study:
    simulation = {"stop_time": 20, "step": 1}
    return Study({"simulation": simulation, "plants": {"p": plant}}, compiler="embedded")


def _true_plant(valve: float) -> Study:
    return _study({"model": "Plants.TwoTanks", "actual": {"k2": valve}})


class Population:
    """h1 over time for every valve: a polynomial through a few runs of the true plant.

    Its statistics are exact to the integrator's tolerance, and it makes draws cheap to score.
    """

    def __init__(self) -> None:
        nodes, weights = legendre.leggauss(_NODES)
        valves = VALVE.quantile((nodes + 1) / 2).tolist()
        runs = np.array([_true_plant(k2).run().frame["p.h1"] for k2 in valves])
        self._fit = legendre.legfit(nodes, runs, _NODES - 1)
        self._mean = weights @ runs / 2
        self._std = np.sqrt(weights @ (runs - self._mean) ** 2 / 2)

    def error(self, mean: Array, std: Array) -> float:
        """Return the worst error over time, as a share of the largest standard deviation."""
        return float(np.max([abs(mean - self._mean), abs(std - self._std)]) / self._std.max())

    def runs_needed(self, draw: Callable[[int], Array], error: float) -> int:
        """Return the fewest draws, in steps of a quarter, whose typical error is no larger."""
        sizes = (round(4 * 1.25**step) for step in count())
        return next(size for size in sizes if self._typical_error(draw, size) <= error)

    def _typical_error(self, draw: Callable[[int], Array], size: int) -> float:
        samples = (legendre.legvander(2 * draw(size) - 1, _NODES - 1) for _ in range(REPEATS))
        levels = (each @ self._fit for each in samples)
        return float(np.median([self.error(each.mean(0), each.std(0)) for each in levels]))


def measure() -> Iterator[Figure]:
    """Time a run of each. Monte Carlo costs that of the true plant, times the runs needed."""
    population, true = Population(), _true_plant(3.1)
    model = read_model(Source(model="Plants.TwoTanks"))
    for order, methods in ((1, list(DRAWS)), (2, ["Latin hypercube"])):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "Chaos.mo")
            path.write_text(expand(model, {"k2": VALVE}, order).modelica("Chaos"), encoding="utf-8")
            expanded = _study({"source": str(path)})
            frame = expanded.run().frame
            ours, one_run = best_seconds(expanded.run, true.run, rounds=20)
        error = population.error(frame["p.h1_mean"].to_numpy(), frame["p.h1_std"].to_numpy())
        require_agreement("The statistics", error, 0.02)
        for method in methods:
            runs = population.runs_needed(DRAWS[method], error)
            yield Figure(
                f"mean and spread of h1 to {100 * error:.2g} % of the spread, order {order}",
                f"Monte Carlo of the true plant, {method} draws",
                1000 * ours,
                1000 * one_run * runs,
                "ms",
                1,
                f"1 run against {runs:,} of {1000 * one_run:.2g} ms each; builds are cached",
            )


if __name__ == "__main__":
    show(measure())
