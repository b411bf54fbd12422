"""All that a worker needs to run cases, with no compiler and no disk in common with the user."""

import ast
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.files import read_text
from orchestrator.runs.catalog import Catalog
from orchestrator.runs.plugins import MAX_PLUGIN_BYTES, file_of
from orchestrator.runs.provenance import table_names
from orchestrator.study import Document

MAX_PARCEL_BYTES = 2**30


@dataclass(frozen=True)
class Parcel:
    """A study with its compiled plants. Where it has travelled, its paths are relative."""

    document: Document
    catalog: Catalog
    traced: tuple[str, ...]
    """The columns whose course over time is kept."""

    def under(self, root: Path) -> "Parcel":
        """Return the parcel with its paths inside the folder that its files were put in."""
        copies = {text: root / path for text, path in (self.document.copies or {}).items()}
        folder = root / self.document.folder
        folder.mkdir(parents=True, exist_ok=True)
        files = {key: replace(it, path=root / it.path) for key, it in self.catalog.files.items()}
        document = replace(self.document, folder=folder, copies=copies)
        return Parcel(document, replace(self.catalog, files=files), self.traced)


def pack(
    parcel: Parcel, named: Mapping[str, Path], files: Iterable[Path]
) -> tuple[Parcel, dict[str, bytes]]:
    """Return the parcel for another machine, and the files to send with it."""
    paths = {*files, *(each.path for each in parcel.catalog.files.values())}
    if (size := sum(path.stat().st_size for path in paths)) > MAX_PARCEL_BYTES:
        raise InputError(
            f"the study's files have {size:,} bytes; at most {MAX_PARCEL_BYTES:,} can travel.",
            fix="Sweep on this machine, without --scheduler.",
        )
    document = replace(
        parcel.document,
        folder=_mirrored(parcel.document.folder),
        path=None,
        copies={text: _mirrored(path) for text, path in named.items()},
    )
    compiled = {
        key: replace(each, path=_mirrored(each.path), sources=())
        for key, each in parcel.catalog.files.items()
    }
    packed = Parcel(document, replace(parcel.catalog, files=compiled), parcel.traced)
    return packed, {_mirrored(path).as_posix(): path.read_bytes() for path in paths}


def named_files(document: Document, controllers: Iterable[str]) -> dict[str, Path]:
    """Return the tables, plug-ins and files in options that a study names, by their text."""
    named = {text: document.locate(text) for text in table_names(document)}
    for spec in map(document.spec.controllers.__getitem__, controllers):
        if path := file_of(spec.type, document):
            named[spec.type if path.suffix.lower() == ".fmu" else spec.type.rpartition(":")[0]] = (
                path
            )
        for text in _strings(spec.model_extra):
            path = document.folder / text.replace("\\", "/")
            if os.path.isfile(path):  # noqa: PTH113 - which never raises, whatever the text
                named[text] = path
    return named


def with_neighbours(files: Iterable[Path], study_folder: Path) -> set[Path]:
    """Return the files, and the modules beside each Python file that it imports, and so on."""
    found: set[Path] = set()
    waiting = [(path, path.parent) for path in files]
    while waiting:
        path, folder = waiting.pop()
        if path in found:
            continue
        found.add(path)
        if path.suffix != ".py":
            continue
        if (package := path.with_name("__init__.py")).is_file() and path.parent != study_folder:
            waiting.append((package, folder))
        for home in dict.fromkeys((folder, path.parent, study_folder)):
            for name in _imported(path):
                modules = [home / f"{name}.py", *(home / name).glob("**/*.py")]
                waiting += [(module, home) for module in modules if module.is_file()]
    return found


def _imported(path: Path) -> set[str]:
    try:
        nodes = list(ast.walk(ast.parse(read_text(path, MAX_PLUGIN_BYTES))))
    except (SyntaxError, InputError):  # reported if it is ever imported
        return set()
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    for node in nodes:
        if isinstance(node, ast.ImportFrom):
            names += [node.module] if node.module else [alias.name for alias in node.names]
    return {name.partition(".")[0] for name in names} - {"*", "orchestrator"}


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _strings(inner)


def _mirrored(path: Path) -> Path:
    """Return a path without its root, so that files keep their places relative to each other."""
    return Path(*Path(os.path.normpath(path.absolute())).parts[1:])
