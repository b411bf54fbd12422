"""Modelica to FMU and to Model, by OpenModelica or the embedded compiler, through the cache."""

from orchestrator.compilers import toolchain
from orchestrator.compilers.builds import Build, compile_fmu, identity
from orchestrator.compilers.foreign_sources import compile_sources
from orchestrator.compilers.models import load_model
from orchestrator.compilers.native_code import native

__all__ = [
    "Build",
    "compile_fmu",
    "compile_sources",
    "identity",
    "load_model",
    "native",
    "toolchain",
]
