"""Modelica in, Model out: the chain of passes."""

import gc
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from types import MappingProxyType

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, flatten
from orchestrator.model.flat.structure import structural
from orchestrator.model.flat.words import unescaped
from orchestrator.model.model import Model
from orchestrator.model.passes import assemble, reduce_index, remove_aliases, separate_discretes
from orchestrator.model.scalars import lower
from orchestrator.model.settings import (
    Value,
    as_modification,
    check_bounds,
    modifiers,
    scalar_values,
)
from orchestrator.model.system import System
from orchestrator.sources import Source
from orchestrator.sources.outline import MODEL_KINDS
from orchestrator.sources.source import Found


def read_model(source: Source, values: Mapping[str, Value] = MappingProxyType({})) -> Model:
    """Return the Model of a class. `values` sets parameters, and start values of inputs."""
    found = source.find()
    try:
        with _no_collections():
            return _translated(_flattened(found, values), values)
    except RecursionError:
        raise InputError(
            "its expressions, functions or parameters are nested too deeply.",
            place=f"{found.node.file}: {found.name}",
            fix="Give the inner parts names of their own, and declare them first.",
        ) from None


@contextmanager
def _no_collections() -> Iterator[None]:
    """Pause the cycle collector, whose sweeps of a large flat form would take most of the time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _translated(flat: Flat, values: Mapping[str, Value]) -> Model:
    """Return the Model of a flat form, with each parameter frozen whose value was needed."""
    given, frozen = scalar_values(flat, values), structural(flat)
    while True:
        system = lower(flat, given, frozen)
        model = None
        try:
            model = None if system.used else _solved(system)
        except InputError:  # a branch that a parameter rules out may have spoilt the structure
            system.used |= {each.name for each in system.parameters.values() if each.type != "Real"}
            if not system.used:
                raise
        if model is not None and not system.used:
            check_bounds(model, given)
            return replace(model, description=unescaped(flat.document.found.span.description[1:-1]))
        frozen |= system.used


def _solved(system: System) -> Model:
    separate_discretes(system)
    remove_aliases(system)
    reduce_index(system)
    return assemble(system)


def _flattened(found: Found, values: Mapping[str, Value]) -> Flat:
    if found.span.kind not in MODEL_KINDS or found.span.partial:
        kind = "partial" if found.span.partial else f"a {found.span.kind}"
        raise InputError(
            f"{found.name} is {kind}, so it cannot be simulated.",
            place=str(found.node.file),
            fix="Name a model or a block.",
        )
    applied: dict[str, str] = {}
    try:
        flat = flatten(found)
    except InputError:  # it may lack a size that the values give
        if not (applied := modifiers(None, values)):
            raise
        with suppress(InputError):
            return flatten(found, as_modification(applied))
        raise
    # A value may bring a conditional component to life, for which there are more values.
    while (needed := applied | modifiers(flat, values)) != applied:
        applied = needed
        try:
            flat = flatten(found, as_modification(applied))
        except InputError as error:
            scalar_values(flat, {name: values[name] for name in applied})  # says what does not fit
            error.cause = f"with {as_modification(applied)[1:-1][:200]}, {error.cause}"
            raise
    return flat
