"""`coupling = "joined"`: connected plants with Modelica source become one FMU."""

import json
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, replace
from functools import cache as remembered
from pathlib import Path
from typing import TYPE_CHECKING, Any

from orchestrator import cache
from orchestrator.compilers import fingerprints
from orchestrator.compilers.platforms import host
from orchestrator.compilers.rebuilds import scalars
from orchestrator.errors import InputError, located
from orchestrator.master import Link, Plant, System
from orchestrator.master.system import owner, ties
from orchestrator.runs.building.catalog import PlantFile, is_fmu
from orchestrator.runs.building.wiring import Wiring

if TYPE_CHECKING:
    from orchestrator.model import Model

_FILE = "plant.fmu"
_OTHERWISE = "Leave the plants apart, and set coupling_tolerance."


def joined(wiring: Wiring, system: System) -> System:
    """Return the system with each connected group of plants that have source as a single plant."""
    with_source = {name for name, plant in wiring.plants.items() if not is_fmu(plant.spec)}
    outer = {link.target for link in system.links if not _plants_of(link) <= with_source}
    inner = [link for link in system.links if link.target not in outer]
    plants = dict(system.plants)
    for members in _groups(inner, list(system.plants)):
        links = [link for link in inner if owner(link.target) in members]
        with located('simulation.coupling = "joined"'):
            plant = _plant(wiring, [plants.pop(name) for name in members], links)
        plants[plant.name] = plant
    links = [link for link in system.links if link.target in outer]
    return replace(system, plants=plants, links=tuple(links))


def _plants_of(link: Link) -> set[str]:
    return {owner(link.source), owner(link.target)}


def _groups(links: Sequence[Link], order: Sequence[str]) -> Iterator[list[str]]:
    groups: list[set[str]] = []
    for ends in map(_plants_of, links):
        touching = [group for group in groups if group & ends]
        groups = [group for group in groups if group not in touching] + [ends.union(*touching)]
    return (sorted(group, key=order.index) for group in groups)


def _plant(wiring: Wiring, parts: Sequence[Plant], links: Sequence[Link]) -> Plant:
    members, tied = tuple(part.name for part in parts), {link.target for link in links}
    for key in ("step", "interface"):
        if len({getattr(wiring.plants[name].spec, key) for name in members}) > 1:
            raise InputError(
                f"the plants {', '.join(members)} become one, and differ in `{key}`.",
                fix="Give them all the same, or use another coupling.",
            )
    values = {
        f"{name}.{key}": value
        for name in members
        for key, value in wiring.plants[name].spec.true_values.items()
    }
    file = _file(wiring, members, links, values)
    inputs = {name: start for it in parts for name, start in it.inputs.items() if name not in tied}
    settable = (scalars(name, it) for name, it in values.items() if name not in file.built_in)
    plant = replace(
        parts[0],
        name="+".join(members),
        fmu=wiring.catalog.fmu(file),
        parameters={name: it for each in settable for name, it in each if name not in inputs},
        inputs=inputs,
        outputs=tuple(
            name for it in parts for name in (*it.inputs, *it.outputs) if name not in inputs
        ),
        watched=frozenset().union(*(part.watched for part in parts)),
        tolerance=min(filter(None, (part.tolerance for part in parts)), default=None),
        members=members,
    )
    for name in (*plant.inputs, *plant.outputs):
        if plant.own(name) not in plant.fmu.ports:
            raise InputError(
                f'the joined model has no variable "{name}".',
                fix="Leave it out of the study, or use another coupling.",
            )
    return plant


def _file(
    wiring: Wiring, members: Sequence[str], links: Sequence[Link], values: Mapping[str, Any]
) -> PlantFile:
    """Return the joined FMU from the catalog. Only values that cannot be set make a new one."""
    catalog, plants = wiring.catalog, [wiring.plants[name] for name in members]
    model = remembered(lambda: _model(wiring, members, links))
    origins = [(it.name, it.spec.source, it.spec.model, it.spec.libraries) for it in plants]
    form = json.dumps(["joined", origins, list(map(astuple, links)), sorted(values)])
    if form not in catalog.built_in:
        settable = {each.name for each in (*model().parameters, *model().inputs)}
        catalog.built_in[form] = frozenset(
            name
            for name, value in values.items()
            if not all(
                key in settable and not isinstance(it, str) for key, it in scalars(name, value)
            )
        )
    built_in = catalog.built_in[form]
    key = json.dumps([form, {name: values[name] for name in sorted(built_in)}])
    if key not in catalog.files:

        def build(folder: Path) -> None:
            from orchestrator.compilers.embedded import write_plant

            whole = model()
            try:
                write_plant(whole, folder / _FILE)
            except InputError as error:
                raise InputError(error.cause, place=error.place, fix=_OTHERWISE) from error

        sources = [
            (it.file.source_hash, it.file.compiler, it.file.compiler_version) for it in plants
        ]
        digest = cache.key(json.dumps(sources))
        code = fingerprints.code("model", "compilers"), fingerprints.library("casadi")
        entry = cache.entry("plants", cache.key(key, digest, *code, str(host())), build)
        catalog.files[key] = PlantFile(entry.path / _FILE, digest, "embedded", built_in=built_in)
    return catalog.files[key]


def _model(wiring: Wiring, members: Sequence[str], links: Sequence[Link]) -> "Model":
    from orchestrator.model import join

    models = {}
    for name in members:
        spec = wiring.plants[name].spec
        true = spec.model_copy(update={"parameters": spec.true_values, "actual": {}})
        with located(f"plants.{name}"):
            models[name] = wiring.catalog.model(wiring.document, true)
    return join(models, ties(links))
