"""From Modelica source to a checked Model, beside OpenModelica's own flattening of the class.

A DC drive is among the classes if zoh finds the standard library.
"""

import json
import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.figures import Figure, best_seconds, show
from orchestrator.compilers import openmodelica
from orchestrator.sources.top_level import STAND_IN, top_level

DRIVE = "Modelica.Electrical.Machines.Examples.DCMachines.DCPM_Start"
# A process of its own, so that nothing is remembered but the cache. Imports are not timed.
METER = """
import json, pathlib, sys, time
import orchestrator.compilers.openmodelica.building, orchestrator.compilers.openmodelica.models
from orchestrator.compilers import compile_fmu, load_model
from orchestrator.sources import Source
source = Source(pathlib.Path(sys.argv[1]))
times = [time.perf_counter()]
for job in (compile_fmu, load_model):
    job(source, compiler="openmodelica")
    times.append(time.perf_counter())
print(json.dumps([times[1] - times[0], times[2] - times[1]]))
"""


def _ours(file: Path) -> list[float]:
    """Return the seconds that a plant takes to build, and then those of its Model."""
    file.write_text(f"{file.read_text('utf-8')}\n// {os.urandom(8).hex()}\n", encoding="utf-8")
    environment = os.environ | {"ZOH_CACHE": str(file.with_name("cache"))}
    return json.loads(subprocess.check_output([sys.executable, "-c", METER, file], env=environment))


def _flattening(file: Path, libraries: list[Path]) -> float:
    loads = "".join(
        f"loadFile({json.dumps(str(each))}, uses=false);" for each in (*libraries, file)
    )
    script = file.with_suffix(".mos")
    script.write_text(f'setModelicaPath(""); {loads} instantiateModel({file.stem});', "utf-8")

    def flatten() -> None:
        command = [openmodelica.require().executable, script]
        if f"end {file.stem};" not in subprocess.check_output(command, text=True):
            raise SystemExit(f"omc does not flatten {file.stem}.")

    return best_seconds(flatten, rounds=3)[0]


def _cases() -> Iterator[tuple[str, str, list[Path]]]:
    for name in ("Reactor", "Column"):
        yield name, Path(__file__).with_name(f"{name}.mo").read_text("utf-8"), []
    files = top_level(()).unread
    if files["Modelica"] != STAND_IN:
        libraries = [files[name] for name in ("Complex", "ModelicaServices", "Modelica")]
        yield "Drive", f"model Drive extends {DRIVE}; end Drive;", libraries


def measure() -> Iterator[Figure]:
    with TemporaryDirectory() as folder:
        for name, text, libraries in _cases():
            file = Path(folder, f"{name}.mo")
            file.write_text(text, encoding="utf-8")
            plant, model = min((_ours(file) for _ in range(3)), key=sum)
            flat = _flattening(file, libraries)
            yield Figure(
                f"{name}: from source to its plant and its checked Model",
                "1.5 times omc's flattening, and a second",
                plant + model,
                1.5 * flat + 1,
                "s",
                1,
                f"flattening {flat:.2g} s; the plant's FMU {plant:.2g} s, the Model {model:.2g} s",
            )


if __name__ == "__main__":
    show(measure())
