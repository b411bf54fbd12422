"""Flat form in, Model out: the chain of passes."""

import gc
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from types import MappingProxyType
from typing import Any

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat
from orchestrator.model.model import Model
from orchestrator.model.passes import assemble, reduce_index, remove_aliases, separate_discretes
from orchestrator.model.scalars import lower
from orchestrator.model.settings import check_bounds
from orchestrator.model.system import System

_FRAMES = 5000


def model_of(
    flat: Flat,
    given: Mapping[str, Any],
    frozen: set[str],
    observed: Mapping[str, float] = MappingProxyType({}),
) -> Model:
    """Return the Model with the `given` values, and each parameter frozen whose value was needed.

    `observed` are a compiled plant's values at the start. They settle what the language leaves
    open: which start values count, and which solution of an algebraic loop.
    """
    while True:
        system = lower(flat, given, frozen, observed)
        model = None
        try:
            model = None if system.used else _solved(system)
        except InputError:  # a branch that a parameter rules out may have spoilt the structure
            system.used |= {each.name for each in system.parameters.values() if each.type != "Real"}
            if not system.used:
                raise
        if model is not None and not system.used:
            check_bounds(model, given)
            return replace(model, description=flat.description, unchecked=flat.unchecked)
        frozen = frozen | system.used


@contextmanager
def translating(place: str) -> Iterator[None]:
    """Allow deep trees, and pause the cycle collector, whose sweeps would take most of the time."""
    enabled, frames = gc.isenabled(), sys.getrecursionlimit()
    gc.disable()
    sys.setrecursionlimit(max(frames, _FRAMES))
    try:
        yield
    except RecursionError:
        raise InputError(
            "its expressions, functions or parameters are nested too deeply.",
            place=place,
            fix="Give the inner parts names of their own, and declare them first.",
        ) from None
    finally:
        sys.setrecursionlimit(frames)
        if enabled:
            gc.enable()


def _solved(system: System) -> Model:
    separate_discretes(system)
    remove_aliases(system)
    reduce_index(system)
    return assemble(system)
