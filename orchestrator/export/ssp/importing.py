"""`zoh import`: an SSP package, as a study file and its FMUs."""

import re
import tempfile
from pathlib import Path
from typing import Any

import tomlkit

from orchestrator.errors import InputError, located
from orchestrator.export.ssp.names import ANNOTATION, STRUCTURE
from orchestrator.export.ssp.own_annotation import annotation_of, restore
from orchestrator.export.ssp.package import Package
from orchestrator.export.ssp.structure import Structure
from orchestrator.export.ssp.translation import Translation
from orchestrator.files import add_files, require_file
from orchestrator.fmi import archive
from orchestrator.results.text import file_name, printable
from orchestrator.study import Document

MAX_PACKAGE_BYTES = 4 * 2**30


def import_package(path: Path, folder: Path) -> tuple[Path, list[str]]:
    """Write the study and its files into a folder. Return the study file, and the warnings."""
    require_file(path, MAX_PACKAGE_BYTES)
    warnings: list[str] = []
    with tempfile.TemporaryDirectory(prefix="zoh-") as scratch:
        with located(str(path)):
            package = _unpack(path, Path(scratch, "package"))
            homes = _Homes()
            study = _study(package, homes, warnings)
            Document.check(study, folder, "as a study")
        text = Path(scratch, "study.toml")
        notes = "".join(f"# Note: {printable(warning)}\n" for warning in warnings)
        head = f"# Imported from {printable(path.name)}.\n{notes}\n"
        text.write_text(head + _toml(study), encoding="utf-8")
        files = {folder / name: source for source, name in homes.names.items()}
        add_files(files | {folder / "study.toml": text})
    return folder / "study.toml", warnings


class _Homes:
    """Gives each file that the study needs a name of its own in `resources`."""

    def __init__(self) -> None:
        self.names: dict[Path, str] = {}

    def of(self, file: Path, suffix: str = "") -> str:
        if file not in self.names:
            taken = {name.casefold() for name in self.names.values()}
            wanted = file.name if file.name.lower().endswith(suffix) else file.name + suffix
            name = file_name(wanted, lambda it: f"resources/{it}".casefold() not in taken)
            self.names[file] = f"resources/{name}"
        return self.names[file]


def _unpack(path: Path, folder: Path) -> Package:
    with archive.opened(path, kind="SSP package", top=STRUCTURE) as members:
        for extract in members.values():
            extract(folder)
        return Package(folder, set(members))


def _study(package: Package, homes: _Homes, warnings: list[str]) -> dict[str, Any]:
    structure = Structure(package, warnings.append)
    if not structure.components:
        raise InputError("its system has no FMU.")
    own = annotation_of(structure.root)
    translation = Translation(structure, warnings.append)
    if own is not None:
        renamed = own["names"] if isinstance(own.get("names"), dict) else {}
        translation.names = {name: str(renamed.get(name, name)) for name in structure.components}
    simulation, glue = (
        translation.simulation(),
        structure.components.get(str((own or {}).get("glue"))),
    )

    def source_of(file: Path) -> str:
        return "" if glue and file == glue.file else homes.of(file, ".fmu")

    study: dict[str, Any] = {
        "simulation": simulation,
        "plants": translation.plants(source_of, simulation["step"]),
        "inputs": {},
        "connections": translation.connections(),
    }
    if own is not None:
        try:
            study["simulation"] |= own["simulation"]
            restore(study, own, lambda source: homes.of(package.file(source)))
        except (LookupError, TypeError, AttributeError) as error:
            raise InputError(
                f"its annotation {ANNOTATION} does not fit its system ({error!r}).",
                fix="Remove the annotation; each controller then comes in as a plant.",
            ) from error
    _move_constant_inputs(study, structure, translation)
    if others := sorted(it for it in package.members if it.endswith(".ssd") and it != STRUCTURE):
        warnings.append(f"only {STRUCTURE} is imported, and not the variants {', '.join(others)}.")
    return study


def _move_constant_inputs(
    study: dict[str, Any], structure: Structure, translation: Translation
) -> None:
    """A value on an input that nothing drives belongs in [inputs], where it is easy to change."""
    actuated = (name for loop in study.get("loops", {}).values() for name in loop["actuate"])
    driven = {*study["inputs"], *study["connections"], *actuated}
    for element, component in structure.components.items():
        plant = translation.names[element]
        values = study["plants"].get(plant, {}).get("parameters", {})
        for name in list(values):
            port = component.description.ports[name]
            numeric = not isinstance(values[name], str | list)
            if port.causality == "input" and numeric and f"{plant}.{name}" not in driven:
                study["inputs"][f"{plant}.{name}"] = values.pop(name)


def _toml(study: dict[str, Any]) -> str:
    def without_empties(table: dict[str, Any]) -> dict[str, Any]:
        inner = {k: without_empties(v) if isinstance(v, dict) else v for k, v in table.items()}
        return {key: value for key, value in inner.items() if value != {}}

    return re.sub(r"\n{3,}", "\n\n", tomlkit.dumps(without_empties(study)))
