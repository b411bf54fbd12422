"""CasADi functions compiled to machine code."""

from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator import cache
from orchestrator.compilers import fingerprints, toolchain
from orchestrator.compilers.platforms import host

if TYPE_CHECKING:
    from casadi import Function


def native(function: "Function") -> "Function":
    """Return the function compiled to C and cached; the function itself if there is no compiler.

    The result gives values only: differentiate before compiling.
    """
    from casadi import external

    from orchestrator.compilers.casadi_c import c_source

    compiler = toolchain.find()
    if compiler is None:
        return function
    text = c_source("native", [function])
    name = f"native{host().suffix}"

    def build(folder: Path) -> None:
        source = folder / "native.c"
        source.write_text(text, encoding="utf-8")
        compiler.link([source], folder / name, ["-O1", "-fno-semantic-interposition", "-w"])
        source.unlink()

    key = cache.key(text, str(host()), fingerprints.code("compilers/toolchain.py"))
    return external(function.name(), str(cache.entry("native", key, build).path / name))
