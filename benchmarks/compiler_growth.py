"""How the cost of building a plant grows with its size."""

import os
import subprocess
import sys
from collections.abc import Iterator
from math import exp, pi, sin
from pathlib import Path
from tempfile import TemporaryDirectory

from fmpy import simulate_fmu

from benchmarks.figures import Figure, require_agreement, show

ROD = """
model Rod
  parameter Integer n = {n};
  parameter Real k = 1;
  Real T[n](start = {{sin(3.141592653589793*i/(n + 1)) for i in 1:n}}, each fixed = true);
  output Real first = T[1];
equation
  der(T[1]) = k*(n + 1)^2*(T[2] - 2*T[1]);
  for i in 2:n - 1 loop
    der(T[i]) = k*(n + 1)^2*(T[i - 1] - 2*T[i] + T[i + 1]);
  end for;
  der(T[n]) = k*(n + 1)^2*(T[n - 1] - 2*T[n]);
end Rod;
"""
# A process of its own, so that its children are the build and the C compiler, and nothing else.
METER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
per_mebibyte = 2**20 if sys.platform == "darwin" else 2**10
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_mebibyte)
"""


def _build(cells: int, folder: Path) -> tuple[float, float]:
    """Build a rod and check it. Return the CPU seconds and the peak MiB of the build."""
    source, fmu = folder / "Rod.mo", folder / f"rod{cells}.fmu"
    source.write_text(ROD.format(n=cells), encoding="utf-8")
    build = ["-m", "orchestrator", "build", str(source), "-o", str(fmu), "--compiler", "embedded"]
    environment = os.environ | {"ZOH_CACHE": str(folder / "cache")}
    command = [sys.executable, "-c", METER, sys.executable, *build]
    seconds, memory = map(float, subprocess.check_output(command, env=environment).split())
    rate = (2 * (cells + 1) * sin(pi / 2 / (cells + 1))) ** 2
    found = simulate_fmu(fmu, stop_time=0.3, output_interval=0.3)["first"][-1]
    exact = sin(pi / (cells + 1)) * exp(-0.3 * rate)
    require_agreement("the rod and its closed form", abs(found / exact - 1), 1e-6)
    return seconds, memory


def measure() -> Iterator[Figure]:
    """Compare `zoh build` of a rod of 1,000 cells with that of one of 100."""
    with TemporaryDirectory() as folder:
        _build(10, Path(folder))  # compiles the solvers, which all plants share
        small, large = _build(100, Path(folder)), _build(1000, Path(folder))
    for index, (job, unit) in enumerate((("CPU time", "s"), ("peak memory", "MiB"))):
        yield Figure(
            f"{job} of building a rod of 1,000 cells",
            "100 cells",
            large[index],
            small[index],
            unit,
            10,
        )


if __name__ == "__main__":
    show(measure())
