"""A sweep's speed-up on two workers, its overhead for each case, and its memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import STUDY
from benchmarks.figures import Figure, show
from benchmarks.growth import cost

UNCERTAIN = '[uncertain]\n"tanks.k2" = "uniform(2.7, 3.3)"\n'


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY + UNCERTAIN)

        def sweep(cases: int, workers: int, stop_time: float) -> tuple[float, float]:
            flags = f"--samples {cases} --workers {workers} --out {cases}-{workers}-{stop_time}"
            span = f"simulation.stop_time={stop_time}"
            return cost(folder, "sweep", "study.toml", *flags.split(), "--set", span)

        probe, _ = sweep(40, 1, 30_000)
        cases = round(40 * 70 / probe)
        (one, _), (two, _) = sweep(cases, 1, 30_000), sweep(cases, 2, 30_000)
        yield Figure(f"{cases} long cases on 2 workers", "1 worker", two, one, "s", 1 / 1.7)
        (_, little), (seconds, much) = sweep(1000, 1, 5), sweep(10_000, 1, 5)
        remark = "all included: start-up, 10 samples, KPIs, saving, report"
        yield Figure(
            "each of 10,000 short cases, 1 worker", "the bound", seconds / 10, 5, "ms", 1, remark
        )
        yield Figure("10,000 short cases: memory", "1,000 cases", much, little, "MB", 1.1)


if __name__ == "__main__":
    show(measure())
