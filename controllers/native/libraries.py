"""The solver and a model's code as shared libraries, each compiled once and cached."""

import ctypes
import os
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache as remembered
from pathlib import Path

from orchestrator import cache
from orchestrator.compilers import fingerprints, toolchain
from orchestrator.compilers.fmu.archive import c_files
from orchestrator.compilers.platforms import host

from .structures import FOLDER

_PLAIN = ("-w", "-fno-semantic-interposition")


@remembered
def solver_sources() -> dict[str, str]:
    """Return the solver's C files and headers, by name."""
    return c_files(FOLDER)


@remembered
def solver_library() -> ctypes.CDLL:
    """Return the solver, for this processor's vector instructions."""
    visible = "__declspec(dllexport)" if host().system == "windows" else ""
    options = ["-O2", "-ffp-contract=fast", f"-DMPC_API={visible}", *_PLAIN, *_vector_options()]
    library = _library("solver", solver_sources(), options)
    for size in (library.mpc_memory_size, library.mpc_work_size):
        size.restype = ctypes.c_size_t
    return library


def model_library(source: str) -> ctypes.CDLL:
    """Return a model's generated functions."""
    return _library("model", {"model.c": source}, ["-O1", *_PLAIN])


def _vector_options() -> list[str]:
    from numpy._core._multiarray_umath import __cpu_features__ as features

    return ["-mavx2", "-mfma"] if features.get("AVX2") and features.get("FMA3") else []


def _library(name: str, sources: Mapping[str, str], options: Sequence[str]) -> ctypes.CDLL:
    file = name + host().suffix

    def build(folder: Path) -> None:
        paths = [folder / each for each in sources]
        for path in paths:
            path.write_text(sources[path.name], encoding="utf-8")
        compiler, units = toolchain.require(), [path for path in paths if path.suffix == ".c"]
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            list(pool.map(lambda it: compiler.compile(it, it.with_suffix(".o"), options), units))
        objects = [each.with_suffix(".o") for each in units]
        compiler.link(objects, folder / file)
        for path in (*paths, *objects):
            path.unlink()

    tools = fingerprints.code("compilers/toolchain.py")
    key = cache.key(*sources.values(), *options, str(host()), tools)
    return ctypes.CDLL(str(cache.entry("native", key, build).path / file))
