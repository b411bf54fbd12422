"""Modelica in, Model out: the chain of passes."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from types import MappingProxyType

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, flatten
from orchestrator.model.flat.words import unescaped
from orchestrator.model.model import Model
from orchestrator.model.passes import assemble, reduce_index, remove_aliases, separate_discretes
from orchestrator.model.scalars import lower
from orchestrator.model.settings import Value, as_modification, modifiers, scalar_values, structural
from orchestrator.sources import Source
from orchestrator.sources.outline import MODEL_KINDS
from orchestrator.sources.source import Found


def read_model(source: Source, values: Mapping[str, Value] = MappingProxyType({})) -> Model:
    """Return the Model of a class. `values` sets parameters, and start values of inputs."""
    found = source.find()
    try:
        flat = _flattened(found, values)
        return translate(flat, values)
    except RecursionError:
        raise InputError(
            "its expressions, functions or parameters are nested too deeply.",
            place=f"{found.node.file}: {found.name}",
            fix="Give the inner parts names of their own, and declare them first.",
        ) from None


def translate(flat: Flat, values: Mapping[str, Value]) -> Model:
    """Return the Model of a flat form, with each parameter frozen whose value was needed."""
    given, frozen = scalar_values(flat, values), structural(flat)
    while True:
        system = lower(flat, given, frozen)
        if not system.used:
            separate_discretes(system)
            remove_aliases(system)
            reduce_index(system)
            model = assemble(system)
            if not system.used:
                description = flat.document.found.span.description[1:-1]
                return replace(model, description=unescaped(description))
        frozen |= system.used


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
        flat = flatten(found, as_modification(applied))
    return flat
