"""Checks a sweep and compiles its plants, once, before any case runs."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from orchestrator.compilers import identity
from orchestrator.errors import ZohError
from orchestrator.files import checksum
from orchestrator.master.system import local, owner
from orchestrator.results.record import Record
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.catalog import Catalog, source_of
from orchestrator.runs.file_transfer import named_files, with_neighbours
from orchestrator.runs.loops.stand_ins import only_believed
from orchestrator.study import Document, PlantSpec
from orchestrator.sweep.cases import Case, Cases
from orchestrator.sweep.fingerprint import Fingerprint
from orchestrator.sweep.parcel import Parcel

_MOST_TRACED_COLUMNS = 10


@dataclass(frozen=True)
class Prepared:
    """A sweep that is ready to run."""

    cases: Cases
    parcel: Parcel
    outline: Record
    """The first case's record, with no rows: its columns, units and limits."""
    named: dict[str, Path]
    files: set[Path]
    """The user's files that the cases read, other than plants."""
    builds: dict[str, str]
    plants: dict[str, dict[str, str]]
    """For each plant, what each of its sources and compilers is, by what the study calls it."""
    code: Fingerprint


def prepare(cases: Cases, compiler: str | None, *, travels: bool) -> Prepared:
    """Refuse a sweep whose cases would be refused, as far as a few of them can show."""
    catalog, named, code = Catalog(compiler), {}, Fingerprint()
    plants: dict[str, dict[str, str]] = {}
    controllers: dict[str, dict[int, Any]] = {}
    cases = Cases(cases.document, cases.settings, undrawn(cases.document, catalog))

    def assemble(case: Case) -> Assembly:
        assembly = Assembly(cases.document.with_values(case.changes), catalog)
        chosen = assembly.choose(case.controller)
        assembly.check()
        named.update(named_files(assembly.document, (each.name for each in chosen.values())))
        for name, plant in assembly.document.spec.plants.items():
            for spec in (plant, *([plant.nominal.as_plant()] if plant.nominal else ())):
                key = json.dumps([spec.source, spec.model, spec.libraries])
                if key not in plants.setdefault(name, {}):
                    plants[name][key] = _plant_identity(assembly, spec)
        for each in chosen.values():
            spec = assembly.document.spec.controllers[each.name]
            objects = (
                each.kind if isinstance(spec.type, str) else spec.type,
                *_objects(spec.model_extra),
            )
            controllers.setdefault(each.name, {}).update({id(it): it for it in objects})
        return assembly

    for case in cases.at({}):
        assemble(case)
    # Before any is built, since a constructor may count its calls or fill a cache.
    for name, objects in controllers.items():
        code.add(f'controller "{name}"', list(objects.values()))
    for key, values in cases.settings.grid.items():
        if objects_on_grid := list(_objects(values)):
            code.add(f"a value of {key}", objects_on_grid)
    builds = assemble(cases[0]).wiring.origins()
    outline, *_ = [assemble(case).outline(case.controller) for case in cases.at({})]
    needs_models = travels or bool(catalog.models)
    for point in _points(cases):
        for case in cases.at(point):
            assembly = assemble(case)
        for loop in assembly.document.spec.loops:
            assembly.task(loop)  # it may need a build of the nominal plant
        _compile_draws(cases, point, assembly)
        for spec in assembly.document.spec.plants.values() if needs_models else ():
            with suppress(ZohError):  # kept in the catalog, for a controller that asks
                catalog.model(assembly.document, spec)
    parcel = Parcel(cases.document, replace(catalog, _kept={}), _traced(outline))
    files = with_neighbours(named.values(), cases.document.folder)
    return Prepared(cases, parcel, outline, named, files, builds, plants, code)


def _plant_identity(assembly: Assembly, spec: PlantSpec) -> str:
    if spec.source is not None and spec.source.lower().endswith((".fmu", ".json")):
        return checksum(assembly.document.locate(spec.source))
    return identity(source_of(assembly.document, spec), assembly.catalog.compiler)


def undrawn(document: Document, catalog: Catalog) -> Sequence[str]:
    """Return the uncertain parameters that only nominal models have."""
    has_nominal = any(plant.nominal for plant in document.spec.plants.values())
    return only_believed(Assembly(document, catalog).wiring) if has_nominal else ()


def _objects(value: Any) -> Iterator[Any]:
    """Yield what JSON cannot hold among a controller's options."""
    if isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _objects(inner)
    elif not isinstance(value, str | int | float | None):
        yield value


def _points(cases: Cases) -> Iterator[dict[str, int]]:
    """Yield every combination of the axes that can change a plant, and each value of the others."""
    sizes = {key: range(len(values)) for key, values in cases.settings.grid.items()}
    compiled = [key for key in sizes if key.startswith(("plants", "uncertain"))]
    for indices in product(*(sizes[key] for key in compiled)):
        yield dict(zip(compiled, indices, strict=True))
    for key in (key for key in sizes if key not in compiled):
        yield from ({key: index} for index in sizes[key][1:])


def _compile_draws(cases: Cases, point: dict[str, int], assembly: Assembly) -> None:
    """A drawn parameter that is compiled in needs an FMU for each draw."""
    plants = assembly.wiring.plants
    if any(plants[owner(name)].file.builds_in(local(name)) for name in cases.uncertain):
        for draw in range(1, cases.settings.samples or 1):
            changes = next(cases.at(point, draw)).changes
            with suppress(ZohError):  # that case fails in its turn, with this cause
                Assembly(cases.document.with_values(changes), assembly.catalog).check()


def _traced(outline: Record) -> tuple[str, ...]:
    in_loops = [
        name
        for group in ("controlled", "limits", "actuate")
        for loop in outline.loops
        for name in getattr(loop, group)
    ]
    chosen = list(dict.fromkeys([*in_loops, *outline.outputs]))[:_MOST_TRACED_COLUMNS]
    return tuple(sorted(chosen, key=lambda name: name in outline.inputs))
