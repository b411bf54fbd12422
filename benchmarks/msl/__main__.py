"""Runs every fourth example of the Modelica Standard Library, as a plant and as a Model.

    python -m benchmarks.msl MSL --keep FOLDER [--only PATTERN] [--compiler embedded]

MSL is the library, version 4.1. The reference is OpenModelica's own simulator, whose results stay
in FOLDER. A Model is run as an FMU of generated C, and so shares no code with the plant.
"""

import argparse
import multiprocessing
import re
from collections import Counter
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.msl.comparison import verdict
from benchmarks.msl.references import Example, Signals, reference, sample
from orchestrator.compilers import compile_fmu, load_model
from orchestrator.compilers.embedded import write_plant
from orchestrator.errors import ZohError
from orchestrator.sources import Source

SECONDS = 240
_OUT_OF_SCOPE = re.compile(r"external function|[Cc]lock|previous\(|hold\(|[a-z]Sample\(|sample\(")


def as_plant(example: Example, theirs: Signals, compiler: str) -> tuple[str, str]:
    source = Source(None, example.name, (example.library,))
    return verdict(compile_fmu(source, compiler=compiler).path, example.signals, theirs)


def as_model(example: Example, theirs: Signals, compiler: str) -> tuple[str, str]:
    model = load_model(Source(None, example.name, (example.library,)), compiler=compiler)
    with TemporaryDirectory() as folder:
        write_plant(model, Path(folder, "model.fmu"))
        return verdict(Path(folder, "model.fmu"), example.signals, theirs)


def _caught(job: Callable[[], tuple[str, str]]) -> tuple[str, str]:
    try:
        return job()
    except ZohError as error:
        cause = " ".join(error.cause.split())[:200]
        return "out of scope" if _OUT_OF_SCOPE.search(cause) else "refused", cause
    except Exception as error:
        return "crashed", repr(error)[:200]


def apart(job: Callable[[], tuple[str, str]]) -> tuple[str, str]:
    """Run a job in a process of its own, so that a hang or a crash costs one example."""
    with multiprocessing.Pool(1) as pool:
        try:
            return pool.apply_async(_caught, [job]).get(SECONDS)
        except multiprocessing.TimeoutError:
            return "unfinished", f"no answer in {SECONDS} s"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("library", type=Path)
    parser.add_argument("--keep", type=Path, required=True)
    parser.add_argument("--only", default="", help="a pattern that the example's name must hold")
    parser.add_argument("--compiler", default="openmodelica")
    options = parser.parse_args()
    library = options.library.absolute()
    library = next(library.glob("Modelica/package.mo"), library / "package.mo").parent
    options.keep.mkdir(parents=True, exist_ok=True)
    jobs = {"plant": as_plant, "Model": as_model}
    counts: Counter[tuple[str, str]] = Counter()
    for example in (each for each in sample(library) if re.search(options.only, each.name)):
        if (theirs := reference(example, options.keep)) is None:
            counts["reference", "missing"] += 1
            continue
        for kind, job in jobs.items():
            found, why = apart(partial(job, example, theirs, options.compiler))
            counts[kind, found] += 1
            name = example.name.removeprefix("Modelica.")
            print(f"| {name} | {kind} | {found} | {why} |", flush=True)
    print(", ".join(f"{kind} {found}: {count}" for (kind, found), count in sorted(counts.items())))
    if not counts or any(found == "wrong" for _, found in counts):
        raise SystemExit(1)


if __name__ == "__main__":
    main()
