"""Whole commands, from the start of Python to its exit."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, best_seconds, require_agreement, show
from benchmarks.loop import two_tanks_fmu

ZOH = Path(sys.executable).with_name("zoh")

STUDY = """
simulation = { stop_time = 60, step = 0.5 }
plants.tanks.model = "Plants.TwoTanks"
controllers.pi = { type = "pid", kp = 1.5, ti = 4 }

[loops.level]
measure = ["tanks.h2"]
actuate = ["tanks.F1"]
setpoints = { "tanks.h2" = { steps = [[0, 9], [5, 11]] } }
limits = { "tanks.F1" = { min = 0, max = 20 } }
"""

SCRIPT = """
import base64, pathlib, shutil, sys
import fmpy, matplotlib, numpy as np
matplotlib.use("Agg")
import matplotlib.pyplot as plt
from fmpy.fmi2 import FMU2Slave

description, folder = fmpy.read_model_description(sys.argv[1]), fmpy.extract(sys.argv[1])
at = {each.name: each.valueReference for each in description.modelVariables}
fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder,
                modelIdentifier=description.coSimulation.modelIdentifier)
fmu.instantiate(); fmu.setupExperiment(startTime=0)
fmu.enterInitializationMode(); fmu.exitInitializationMode()
rows, integral = [], 12.0
for k in range(121):
    h1, h2 = fmu.getReal([at["h1"], at["h2"]])
    setpoint = 9 if k < 10 else 11
    move = min(max(1.5 * (setpoint - h2) + integral, 0), 20)
    integral += 1.5 * 0.5 / 4 * (setpoint - h2)
    fmu.setReal([at["F1"]], [move])
    rows.append((k * 0.5, move, h1, h2, setpoint))
    fmu.doStep(k * 0.5, 0.5)
fmu.terminate(); fmu.freeInstance(); shutil.rmtree(folder)
time, feed, h1, h2, setpoint = np.array(rows).T
np.savetxt("peer.csv", rows, delimiter=",", header="time,F1,h1,h2,setpoint", comments="")
figure, axes = plt.subplots(3, sharex=True, figsize=(10, 6.5))
axes[0].plot(time, h1); axes[1].plot(time, h2); axes[2].step(time, feed, where="post")
axes[1].step(time, setpoint, "k--", where="post", label="setpoint"); axes[1].legend()
for each, label in zip(axes, ("h1 [m]", "h2 [m]", "F1 [m3/s]")):
    each.set_ylabel(label); each.grid()
axes[2].set_xlabel("time [s]")
figure.savefig("peer.png")
picture = base64.b64encode(pathlib.Path("peer.png").read_bytes()).decode()
iae = np.trapezoid(abs(setpoint - h2), time)
pathlib.Path("peer.html").write_text(f'<img src="data:image/png;base64,{picture}">IAE {iae}')
"""


def command(folder: str | Path, *words: object) -> Callable[[], object]:
    """Return a call that runs a command to its end."""
    return lambda: subprocess.run(
        list(map(str, words)), cwd=folder, check=True, capture_output=True
    )


def measure() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(STUDY)
        ours = command(folder, ZOH, "run", "study.toml", "--out", "out", "--compiler", "embedded")
        theirs = command(folder, sys.executable, "-c", SCRIPT, two_tanks_fmu())
        ours(), theirs()
        first, second = (
            np.genfromtxt(Path(folder, name), delimiter=",", names=True)
            for name in ("out/results.csv", "peer.csv")
        )
        require_agreement("the levels", abs(first["tanksh2"] - second["h2"]).max(), 1e-9)
        times = best_seconds(ours, theirs, rounds=7)
        yield Figure(
            "a whole `zoh run`, cache warm", "FMPy and matplotlib", times[0], times[1], "s", 1
        )
        numpy = command(folder, sys.executable, "-c", "import numpy")
        times = best_seconds(command(folder, ZOH, "--help"), numpy, rounds=15)
        yield Figure("`zoh --help`", "importing NumPy", times[0], times[1], "s", 2)


if __name__ == "__main__":
    show(measure())
