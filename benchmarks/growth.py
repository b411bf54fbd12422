"""How time and memory grow with ten times the samples, plants or states, up to ten million rows."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

from benchmarks.commands import STUDY, ZOH
from benchmarks.compiler_growth import ROD
from benchmarks.figures import Figure, best_seconds, show
from benchmarks.loop import pi_study, two_tanks_fmu
from orchestrator import Study


def cost(folder: str | Path, *words: object) -> tuple[float, float]:
    """Run `zoh`. Return its seconds, and the peak of its processes' resident megabytes, summed."""
    began, peak = time.perf_counter(), 0
    process = psutil.Popen([ZOH, *map(str, words)], cwd=folder, stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.Error):
            family = (process, *process.children(recursive=True))
            peak = max(peak, sum(each.memory_info().rss for each in family))
        time.sleep(0.1)
    if process.returncode:
        raise SystemExit(f"zoh {words[0]} failed.")
    return time.perf_counter() - began, peak / 1e6


def _chain(plants: int) -> Study:
    """Tanks in a row, each fed by a share of the level of the one before."""
    fmu = two_tanks_fmu()
    return Study(
        {
            "simulation": {"stop_time": 1000, "step": 0.5},
            "plants": {f"p{k}": {"source": fmu} for k in range(plants)},
            "connections": {
                f"p{k}.F_extra": {"source": f"p{k - 1}.h2", "factor": 0.1} for k in range(1, plants)
            },
        }
    )


def _rod(source: Path, cells: int) -> Study:
    source.write_text(ROD.format(n=cells), encoding="utf-8")
    simulation = {"stop_time": 1, "step": 0.001}
    return Study(
        {"simulation": simulation, "plants": {"rod": {"source": source}}}, compiler="embedded"
    )


def measure() -> Iterator[Figure]:
    fmu = two_tanks_fmu()
    times = best_seconds(pi_study(fmu, 500_000).run, pi_study(fmu, 50_000).run, rounds=3)
    yield Figure("500,000 samples", "50,000 samples", times[0], times[1], "s", 11)
    times = best_seconds(_chain(100).run, _chain(10).run, rounds=3)
    yield Figure("100 coupled plants", "10 coupled plants", times[0], times[1], "s", 12)
    with tempfile.TemporaryDirectory() as folder:
        rods = [_rod(Path(folder, f"{cells}.mo"), cells).run for cells in (1000, 100)]
        times = best_seconds(*rods, rounds=3)
        yield Figure("running a rod of 1,000 states", "100 states", times[0], times[1], "s", 12)
        Path(folder, "study.toml").write_text(STUDY)
        (short, little), (long, much) = (
            cost(folder, "run", "study.toml", "--set", f"simulation.stop_time={samples // 2}")
            for samples in (10**6, 10**7)
        )
    job = "`zoh run`, ten million samples, saved and plotted"
    yield Figure(job, "one million", long, short, "s", 11)
    yield Figure(f"{job}: memory", "the bound", much, 500, "MB", 1, f"one million: {little:.0f} MB")


if __name__ == "__main__":
    show(measure())
