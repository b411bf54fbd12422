"""A study's plants, controllers, connections and parameters as an SSP 1.0 package."""

import zipfile
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from urllib.parse import quote

from orchestrator.compilers import compile_fmu
from orchestrator.compilers.platforms import parse_platforms
from orchestrator.compilers.rebuilds import scalars
from orchestrator.errors import InputError
from orchestrator.export.ssp import own_annotation, writing
from orchestrator.export.ssp.layout import ControllerPart, Layout, Part
from orchestrator.export.ssp.names import STRUCTURE
from orchestrator.files import replacing
from orchestrator.fmi import describe_fmu
from orchestrator.results.text import file_name, printable
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.catalog import is_fmu, source_of

__all__ = ["ControllerPart", "export_package"]

_STEPS_A_PERIOD = 10
"""With fewer, the step by which another tool delays each move is worth a note."""


def export_package(
    assembly: Assembly,
    controllers: Sequence[ControllerPart],
    target: Path,
    fmi: int,
    platforms: Sequence[str],
) -> list[str]:
    """Write the package, and return what the user should know about it."""
    document, system = assembly.document, assembly.open_system
    plants = {name: _plant(assembly, name, fmi, platforms) for name in system.plants}
    layout = Layout(document.spec, system, plants, controllers, (fmi, parse_platforms(platforms)))
    members = _Members()
    own = own_annotation.describe(
        document, layout, lambda file: members.uri("extra/zoh", file.name, file)
    )
    structure = writing.structure(
        printable(document.title),
        layout,
        system.grid,
        lambda name, part: members.uri("resources", f"{name}.fmu", part.file),
        own,
    )
    with (
        replacing(target) as draft,
        zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as package,
    ):
        package.writestr(STRUCTURE, structure)
        for file, name in members.names.items():
            package.write(file, name)
    return list(_notes(assembly, layout))


class _Members:
    """Gives each file a name of its own in the package, once however often it is used."""

    def __init__(self) -> None:
        self.names: dict[Path, str] = {}

    def uri(self, folder: str, name: str, file: Path) -> str:
        if file not in self.names:
            taken = {member.casefold() for member in self.names.values()}
            free = file_name(name, lambda it: f"{folder}/{it}".casefold() not in taken)
            self.names[file] = f"{folder}/{free}"
        return quote(self.names[file])


def _plant(assembly: Assembly, name: str, fmi: int, platforms: Sequence[str]) -> Part:
    plant = assembly.wiring.plants[name]
    file, values = plant.file.path, plant.spec.true_values
    if not is_fmu(plant.spec):
        source = source_of(assembly.document, plant.spec)
        build_with = partial(compile_fmu, source, values=values, fmi=fmi, platforms=platforms)
        build = build_with(compiler=assembly.catalog.compiler)
        if "co-simulation" not in describe_fmu(build.path).identifiers:
            with suppress(InputError):  # most other tools have no solver of their own
                build = build_with(compiler="embedded")
        file, values = build.path, dict(build.settable)
    settable = dict(element for key, value in values.items() for element in scalars(key, value))
    slow = assembly.open_system.plants[name].stride > 1
    return Part(file, settable, plant.spec.interface, plant.spec.step if slow else None)


def _notes(assembly: Assembly, layout: Layout) -> Iterator[str]:
    spec, step = assembly.document.spec, assembly.open_system.grid.step
    for name, component in layout.plants.items():
        note = f"{name}: {assembly.wiring.plants[name].file.origin}"
        if "co-simulation" not in describe_fmu(layout.parts[component].file).identifiers:
            note += ", for model exchange only, which libcosim and FMPy's SSP runner cannot take."
        yield note
    for name, loop in spec.loops.items():
        if (loop.period or step) < _STEPS_A_PERIOD * step * (1 - 1e-9):
            yield (
                f"{name}: another tool delays each move by one of its steps. Give it a step well "
                f"below the period, {loop.period or step:g} s."
            )
        if loop.delay or loop.noise:
            yield f"{name}: another tool runs the loop without its dead times and sensor noise."
    if spec.simulation.coupling == "joined" or spec.simulation.coupling_tolerance:
        yield "Another tool holds each connection over its whole step, with the error of that."
    if layout.frozen:
        yield f"In another tool these stay at their first values: {', '.join(layout.frozen)}."
    if played := [name for name in layout.varying if name not in layout.frozen]:
        yield f'The component "{layout.glue}" plays these signals: {", ".join(played)}.'
