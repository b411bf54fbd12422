"""Declares inner variables of an FMU as outputs, since other tools connect nothing else."""

import zipfile
from collections.abc import Collection
from pathlib import Path
from xml.etree.ElementTree import Element, tostring

from defusedxml.ElementTree import fromstring

from orchestrator import cache
from orchestrator.files import checksum

_XML = "modelDescription.xml"


def with_outputs(file: Path, names: Collection[str]) -> Path:
    """Return a copy of an FMI 2 FMU, from the cache, in which the variables are outputs."""

    def write(folder: Path) -> None:
        with zipfile.ZipFile(file) as old, zipfile.ZipFile(folder / "exposed.fmu", "w") as new:
            for member in old.infolist():
                content = old.read(member)
                new.writestr(
                    member, _exposed(content, names) if member.filename == _XML else content
                )

    key = cache.key(checksum(file), checksum(Path(__file__)), *sorted(names))
    return cache.entry("exposed", key, write).path / "exposed.fmu"


def _exposed(xml: bytes, names: Collection[str]) -> bytes:
    root = fromstring(xml)
    structure = root.find("ModelStructure")
    for index, variable in enumerate(root.iterfind("ModelVariables/ScalarVariable"), 1):
        if variable.get("name") in names:
            variable.set("causality", "output")
            if variable.get("variability") in ("fixed", "tunable"):
                variable.set("variability", "discrete")
            _list(structure, "Outputs", index, 0)
            if variable.get("initial") != "exact" and variable.get("variability") != "constant":
                _list(structure, "InitialUnknowns", index, len(structure))
    return tostring(root, "utf-8", xml_declaration=True)


def _list(structure: Element, kind: str, index: int, place: int) -> None:
    """Add an unknown, which may depend on anything, to one of the sorted lists."""
    if (unknowns := structure.find(kind)) is None:
        structure.insert(place, unknowns := Element(kind))
    listed = [int(each.attrib["index"]) for each in unknowns]
    if index not in listed:
        unknowns.insert(sum(each < index for each in listed), Element("Unknown", index=str(index)))
