"""A sweep's speed-up on two workers, its overhead for each case, and its memory."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import STUDY, ZOH, command
from benchmarks.figures import Figure, best_seconds, show
from benchmarks.growth import cost

UNCERTAIN = '[uncertain]\n"tanks.k2" = "uniform(2.7, 3.3)"\n'


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY + UNCERTAIN)

        def sweep(cases: int, workers: int, stop_time: float) -> tuple[str, ...]:
            flags = f"--samples {cases} --workers {workers} --out {cases}-{workers}-{stop_time}"
            span = f"simulation.stop_time={stop_time}"
            return ("sweep", "study.toml", *flags.split(), "--set", span)

        def long(cases: int, workers: int) -> float:
            # Not through `cost`: watching the memory would take a share of the second core.
            return best_seconds(command(folder, ZOH, *sweep(cases, workers, 30_000)), rounds=1)[0]

        probe = long(40, 1)
        cases = round(40 * 70 / probe)
        one, two = long(cases, 1), long(cases, 2)
        yield Figure(f"{cases} long cases on 2 workers", "1 worker", two, one, "s", 1 / 1.7)
        (_, little), (seconds, much) = (cost(folder, *sweep(n, 1, 5)) for n in (1000, 10_000))
        remark = "all included: start-up, 10 samples, KPIs, saving, report"
        yield Figure(
            "each of 10,000 short cases, 1 worker", "the bound", seconds / 10, 5, "ms", 1, remark
        )
        yield Figure("10,000 short cases: memory", "1,000 cases", much, little, "MB", 1.1)


if __name__ == "__main__":
    show(measure())
