"""The sample of examples, and what OpenModelica's own simulator makes of each."""

import json
import os
import re
import subprocess
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from orchestrator.compilers import openmodelica
from orchestrator.sources.outline import outline

STRIDE = 4
TOLERANCE = 1e-8
INTERVALS = 2000
SECONDS = 120

Signals = dict[str, NDArray[np.float64]]

_SCRIPT = """
setModelicaPath("");
setCompiler("cc"); setCXXCompiler("c++"); setCFlags("-O0 -w -DOM_HAVE_PTHREADS");
setCommandLineOptions("--numProcs=1");
loadFile({complex}, uses=false); loadFile({library}, uses=false); loadFile({services}, uses=false);
loadString({resources});
buildModel({name}, outputFormat="csv", fileNamePrefix="r", variableFilter={signals},
           numberOfIntervals={intervals}, tolerance={tolerance});
getErrorString();
"""
_RESOURCES = """within ModelicaServices.ExternalReferences;
function loadResource input String uri; output String path;
algorithm path := OpenModelica.Scripting.uriToFilename(uri); annotation(Inline = true);
end loadResource;"""


@dataclass(frozen=True)
class Example:
    name: str
    start: float
    stop: float
    library: Path

    @property
    def signals(self) -> list[str]:
        """The signals that the library itself names for comparing tools."""
        folder = self.library.joinpath("Resources", "Reference", *self.name.split("."))
        lines = (folder / "comparisonSignals.txt").read_text(encoding="utf-8").splitlines()
        return [name for line in lines if (name := line.replace(" ", "")).lower() not in "time"]


def sample(library: Path) -> list[Example]:
    """Return every fourth example, in the order of their names."""
    return sorted(_examples(library), key=lambda each: each.name)[::STRIDE]


def _examples(library: Path) -> Iterator[Example]:
    for file in library.rglob("*.mo"):
        text = file.read_text(encoding="utf-8-sig")
        found = outline(text) if "StopTime" in text else None
        for span in found.classes if found else ():
            path = (*found.within, *span.path)
            own = text[span.members[-1].end if span.members else span.start : span.end]
            times = dict(re.findall(r"(StartTime|StopTime)\s*=\s*([-+.\deE]+)", own))
            listed = library.joinpath("Resources", "Reference", *path).is_dir()
            if span.kind == "model" and listed and "StopTime" in times:
                start, stop = float(times.get("StartTime", 0)), float(times["StopTime"])
                yield Example(".".join(path), start, stop, library)


def reference(example: Example, kept: Path) -> Signals | None:
    """Return OpenModelica's result, or None if it gets none. Results stay in the folder `kept`."""
    file = kept / f"{example.name}.csv"
    if not file.exists():
        file.write_bytes(_simulated(example))
    table = pd.read_csv(file) if file.stat().st_size else None
    if table is None or table["time"].nunique() < 2:  # it got no further than the start
        return None
    return {name: values.to_numpy(float) for name, values in table.items()}


def _simulated(example: Example) -> bytes:
    top, omc = example.library.parent, openmodelica.require().executable
    pattern = "|".join(re.sub(r"[][()]", ".", name) for name in example.signals)
    texts = {
        "complex": top / "Complex.mo",
        "library": example.library / "package.mo",
        "services": top / "ModelicaServices" / "package.mo",
        "resources": _RESOURCES,
        "signals": pattern,
    }
    quoted = {key: json.dumps(str(text)) for key, text in texts.items()}
    script = _SCRIPT.format(name=example.name, intervals=INTERVALS, tolerance=TOLERANCE, **quoted)
    folders = [str(omc.parent.parent / each) for each in ("lib/omc", "lib")]
    paths = dict.fromkeys(("LIBRARY_PATH", "LD_LIBRARY_PATH"), os.pathsep.join(folders))
    with TemporaryDirectory() as folder, suppress(subprocess.SubprocessError, OSError):
        Path(folder, "run.mos").write_text(script, encoding="utf-8")
        options = {"cwd": folder, "env": os.environ | paths, "capture_output": True, "check": True}
        subprocess.run([omc, "run.mos"], timeout=10 * SECONDS, **options)
        subprocess.run(["./r"], timeout=SECONDS, **options)
        return Path(folder, "r_res.csv").read_bytes()
    return b""
