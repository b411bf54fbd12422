"""How often the 95 % intervals of `zoh fit` hold the truth: `python -m benchmarks.fit_coverage`.

SciPy makes the logs: two tanks from an unknown start, with uneven times, gaps and noise.
"""

import tempfile
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from orchestrator import Study

LOGS = 200
TRUTH = {"k2": 2.7, "k3": 4.3, "A2": 2.4}
NOISE = (0.3, 0.1)


def log_text(seed: int) -> str:
    """Return one log of the true plant, as CSV."""
    generator = np.random.default_rng(seed)
    times = np.cumsum(generator.uniform(0.2, 0.6, 80))
    feeds = np.repeat(generator.uniform(8, 14, 8), 10)
    levels, lines = generator.uniform([10, 5], [20, 11]), ["time,F1,h1,h2"]
    for time, later, feed in zip(times, [*times[1:], times[-1] + 1], feeds, strict=True):
        readings = generator.normal(levels, NOISE)
        cells = ("" if generator.random() < 0.1 else f"{each:.4f}" for each in readings)
        lines.append(f"{time},{feed},{','.join(cells)}")
        levels = solve_ivp(_rates, (time, later), levels, args=(feed,), rtol=1e-9).y[:, -1]
    return "\n".join(lines)


def _rates(time: float, levels: NDArray[np.float64], feed: float) -> list[float]:
    between, out = np.sqrt(levels) * [TRUTH["k2"], TRUTH["k3"]]
    return [feed - between, (between - out) / TRUTH["A2"]]


def main() -> None:
    """Print each parameter's share of intervals that hold its true value."""
    plants = {"tanks": {"model": "Plants.TwoTanks"}}
    study = Study({"simulation": {"stop_time": 1, "step": 1}, "plants": plants})
    held, warned = dict.fromkeys(TRUTH, 0), 0
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "log.csv")
        for seed in range(LOGS):
            path.write_text(log_text(seed))
            fit = study.fit(list(TRUTH), data=path)
            warned += bool(fit.warnings)
            for name, found in fit.parameters.items():
                held[name] += abs(found.value - TRUTH[name]) <= 1.96 * found.std
    for name, count in held.items():
        print(f"{name}: {count / LOGS:.1%} of {LOGS} intervals hold the truth")
    print(f"{warned} fits had a warning")


if __name__ == "__main__":
    main()
