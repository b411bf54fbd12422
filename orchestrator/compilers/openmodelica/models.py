"""A plant's Model, from the Base Modelica of the same translation, and checked against it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

from orchestrator.compilers.openmodelica.checking import check
from orchestrator.compilers.openmodelica.observation import observe
from orchestrator.compilers.openmodelica.plant import Plant
from orchestrator.compilers.rebuilds import scalars
from orchestrator.errors import InputError
from orchestrator.model import Model
from orchestrator.model.base import parse
from orchestrator.model.flat import Flat, Unsupported, names_in
from orchestrator.model.reading import model_of, translating
from orchestrator.model.settings import scalar_values

_STILL_RUNS = "The plant still runs, with controllers that need no Model: pid, lqr and mpc."


def derive(plant: Plant) -> Model:
    """Return the Model, with the values that the plant has and is given."""
    values = dict(pair for name, value in plant.settable.items() for pair in scalars(name, value))
    try:
        with translating(plant.name):
            flat = _flat(plant)
            frozen = _frozen(flat, plant)
            varied = {name for name in plant.facts.settable if name in flat.variables} - frozen
            look = partial(observe, plant.fmu, plant.name, values)
            points = look(varied)
            given = scalar_values(flat, values) | dict(plant.facts.starts)
            model = model_of(flat, given, frozen, points[0].values)
    except Unsupported as error:
        cause = f"a Model cannot hold {error.construct}."
        raise InputError(cause, place=error.place or plant.name, fix=_STILL_RUNS) from error
    if (free := {each.name for each in model.parameters}) < _reals(flat, varied) | free:
        points = look(free)
    check(model, points)
    return model


def _flat(plant: Plant) -> Flat:
    if not (text := plant.flat_text()):
        raise InputError(
            "OpenModelica writes no flat form of it.", place=plant.name, fix=_STILL_RUNS
        )
    files: Mapping[str, str] = plant.facts.files
    flat = parse(text, plant.name).with_differences(plant.facts.differences.__contains__)
    return replace(flat, find_file=lambda name: files.get(name, name))


def _frozen(flat: Flat, plant: Plant) -> set[str]:
    """Return the parameters that omc has fixed, and the components' switches and sizes."""
    return {
        name
        for name, each in flat.variables.items()
        if each.is_bound
        and not any(names_in(each.binding))
        and (name not in plant.facts.settable or (each.type != "Real" and "." in name))
    }


def _reals(flat: Flat, names: set[str]) -> set[str]:
    found = (flat.variables[name] for name in names)
    return {each.name for each in found if each.type == "Real" and each.is_parameter}
