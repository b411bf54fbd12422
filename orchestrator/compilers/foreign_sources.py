"""Compiles the C sources that another tool's FMU brings in place of a binary."""

from pathlib import Path

from orchestrator.compilers import toolchain
from orchestrator.fmi import Sources


def compile_sources(sources: Sources, target: Path) -> None:
    """Make a shared library for this machine. This is the callable that `open_fmu` takes."""
    toolchain.shared_library(
        sources.files,
        target,
        include_folders=sources.include_folders,
        definitions=sources.definitions,
    )
