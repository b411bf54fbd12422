"""Checks a sweep and compiles its plants, once, before any case runs."""

import hashlib
import inspect
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from orchestrator.errors import ZohError
from orchestrator.files import checksum
from orchestrator.master.system import local, owner
from orchestrator.results.record import Record
from orchestrator.runs.assembly import Assembly
from orchestrator.runs.catalog import Catalog
from orchestrator.runs.provenance import resolved
from orchestrator.runs.travel import named_files, with_neighbours
from orchestrator.sweep.cases import Case, Cases
from orchestrator.sweep.parcel import Parcel
from orchestrator.version import __version__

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

    def identity(self) -> dict[str, Any]:
        """Return all that the results depend on, by a name for the user."""
        document = self.cases.document
        kinds = (each.type for each in document.spec.controllers.values())
        plants = self.parcel.catalog.files.values()
        return {
            "the study": _digest(resolved(document)),
            "the samples, grid or controllers": _digest(asdict(self.cases.settings)),
            "a plant or its compiler": _digest(
                sorted({(it.source_hash, it.compiler, it.compiler_version) for it in plants})
            ),
            "a data file or plug-in": _digest(
                [sorted(map(checksum, self.files)), [_code(kind) for kind in kinds]]
            ),
            "the version of zoh": __version__,
        }


def prepare(cases: Cases, compiler: str | None, *, travels: bool) -> Prepared:
    """Refuse a sweep whose cases would be refused, as far as a few of them can show."""
    catalog, named = Catalog(compiler), {}

    def assemble(case: Case) -> Assembly:
        assembly = Assembly(cases.document.with_values(case.changes), catalog)
        chosen = assembly.choose(case.controller)
        assembly.check()
        named.update(named_files(assembly.document, (each.name for each in chosen.values())))
        return assembly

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
    return Prepared(cases, parcel, outline, named, files, builds)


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


def _code(kind: object) -> str:
    with suppress(OSError, TypeError):
        return inspect.getsource(kind) if isinstance(kind, type) else ""
    return ""


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, default=repr).encode()).hexdigest()
