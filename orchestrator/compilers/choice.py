"""Which Modelica compiler runs."""

import os
from typing import Literal

from orchestrator.compilers import openmodelica
from orchestrator.errors import InputError, suggest

Compiler = Literal["embedded", "openmodelica"]
_CHOICES = ("auto", "openmodelica", "embedded")


def choose(compiler: str | None, *, auto_may_be_openmodelica: bool = True) -> Compiler:
    """Return the compiler that a choice means here. None means ZOH_COMPILER, else auto."""
    name = compiler or os.environ.get("ZOH_COMPILER") or "auto"
    if name not in _CHOICES:
        raise InputError(
            f'"{name}" is not a compiler.',
            place="" if compiler else "ZOH_COMPILER",
            fix=suggest(name, _CHOICES),
        )
    if name == "auto":
        return "openmodelica" if auto_may_be_openmodelica and openmodelica.find() else "embedded"
    return "openmodelica" if name == "openmodelica" else "embedded"
