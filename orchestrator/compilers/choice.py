"""Which Modelica compiler runs."""

import os
from collections.abc import Callable
from typing import Literal, TypeVar

from orchestrator.compilers import openmodelica
from orchestrator.errors import InputError, ZohError, suggest

T = TypeVar("T")

Compiler = Literal["embedded", "openmodelica"]
_CHOICES = ("auto", "openmodelica", "embedded")


def choose(compiler: str | None) -> Compiler:
    """Return the compiler that a choice means here. None means ZOH_COMPILER, else auto."""
    name = _asked(compiler)
    if name not in _CHOICES:
        raise InputError(
            f'"{name}" is not a compiler.',
            place="" if compiler else "ZOH_COMPILER",
            fix=suggest(name, _CHOICES),
        )
    if name == "auto":
        return "openmodelica" if openmodelica.find() else "embedded"
    return "openmodelica" if name == "openmodelica" else "embedded"


def with_either(
    compiler: str | None, by_openmodelica: Callable[[], T], embedded: Callable[[], T]
) -> tuple[T, tuple[str, ...]]:
    """Return the chosen compiler's result, and a warning if the other had to stand in.

    With `auto`, installing OpenModelica must not stop a model that ran without it.
    """
    if choose(compiler) == "embedded":
        return embedded(), ()
    try:
        return by_openmodelica(), ()
    except ZohError as error:
        if _asked(compiler) != "auto":
            raise
        refusal = error
    try:
        result = embedded()
    except ZohError:
        raise refusal from None
    why = f"{refusal.place}: {refusal.cause}".partition("\n")[0]
    return result, (
        f"the embedded compiler stands in, with a reading that is unchecked, since {why}",
    )


def _asked(compiler: str | None) -> str:
    return compiler or os.environ.get("ZOH_COMPILER") or "auto"
