"""Draws the PCT model's mean and spread over Monte Carlo runs of the true plant."""

import tempfile
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from orchestrator import Study, load_study
from orchestrator.chaos import expand
from orchestrator.compilers import load_model
from orchestrator.distributions import Uniform
from orchestrator.sources import Source

DRAWS = 200
VALVE = Uniform(2.7, 3.3)
START = {"h1_start": 1, "h2_start": 1}


def main() -> None:
    study = load_study(Path(__file__).with_name("study.toml"))
    valves = VALVE.quantile((np.arange(DRAWS) + 0.5) / DRAWS)
    model = load_model(Source(model="Plants.TwoTanks"), START)
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "Chaos.mo")
        source.write_text(expand(model, {"k2": VALVE}, 2).modelica("Chaos"), encoding="utf-8")
        simulation = {"stop_time": 20, "step": 0.25}
        expanded = Study({"simulation": simulation, "plants": {"tanks": {"source": source}}})
        for each in (study, expanded):  # so that the times below hold no set-up
            each.run().frame.head()
        began = time.perf_counter()
        chaos = expanded.run().frame
        middle = time.perf_counter()
        runs = [study.with_values({"plants.tanks.actual.k2": k2}).run().frame for k2 in valves]
        print(
            f"1 PCT run: {middle - began:.3f} s; {DRAWS} runs: {time.perf_counter() - middle:.2f} s"
        )

    figure = Figure(figsize=(9, 6), layout="constrained")
    for axes, name in zip(figure.subplots(2, sharex=True), ("tanks.h1", "tanks.h2"), strict=True):
        times, levels = chaos["time"], np.array([run[name] for run in runs])
        mean, std = chaos[f"{name}_mean"], chaos[f"{name}_std"]
        axes.plot(times, levels[::5].T, color="0.85", linewidth=0.6)
        for sign in (-1, 0, 1):
            (line,) = axes.plot(times, mean + sign * std, color="#0072b2")
            sampled = levels.mean(axis=0) + sign * levels.std(axis=0)
            (dots,) = axes.plot(times[::4], sampled[::4], "o", color="#d55e00", markersize=4)
        axes.legend([line, dots], ["PCT, order 2: mean ± std", f"{DRAWS} runs: mean ± std"])
        axes.set(ylabel=f"{name} [m]")
        gap = abs(np.array([mean - levels.mean(axis=0), std - levels.std(axis=0)])).max()
        print(f"{name}: mean and spread agree to {gap / std.max():.2%} of the largest spread.")
    axes.set(xlabel="time [s]")
    figure.savefig("overlay.png")


if __name__ == "__main__":
    main()
