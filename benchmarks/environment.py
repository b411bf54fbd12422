"""A step of the Gymnasium environment, beside a sample of a run with a Python plug-in."""

from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure, best_seconds, require_agreement, show
from orchestrator import Controller, Sample, load_study

SAMPLES = 40_000


class Constant(Controller):
    def step(self, sample: Sample) -> list[float]:
        return [13.0]


def measure() -> Iterator[Figure]:
    study = load_study("two-tanks", {"simulation.stop_time": SAMPLES / 2, "uncertain": {}})
    environment, action = study.environment(), np.array([13.0])

    def episode() -> None:
        environment.reset(seed=0)
        for _ in range(SAMPLES):
            environment.step(action)

    ours, theirs = (it * 1e6 / SAMPLES for it in best_seconds(episode, lambda: study.run(Constant)))
    gap = abs(environment.result()["tanks.h2"] - study.run(Constant)["tanks.h2"]).max()
    require_agreement("the levels", gap, 1e-9)
    yield Figure("a step of the environment", "a sample of a run", ours, theirs, "µs", 2)


if __name__ == "__main__":
    show(measure())
