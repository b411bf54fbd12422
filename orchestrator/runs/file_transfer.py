"""Takes the files that a study names to another machine."""

import ast
import os
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.files import read_text
from orchestrator.runs.building.provenance import table_names
from orchestrator.runs.plugins.loading import MAX_PLUGIN_BYTES, file_of, file_of_option
from orchestrator.study import Document

MAX_TRAVELLING_BYTES = 2**30


def pack(
    document: Document, named: Mapping[str, Path], files: Collection[Path]
) -> tuple[Document, dict[str, bytes]]:
    """Return the study with relative paths, and its files, in the same places to each other."""
    folders = [os.path.normpath(each) for each in (document.folder, *(it.parent for it in files))]
    try:
        shared = len(Path(os.path.commonpath(folders)).parts)
    except ValueError:  # on several drives
        shared = 1

    def home(path: Path) -> Path:
        return Path("study", *Path(os.path.normpath(path)).parts[shared:])

    copies = {text: home(path) for text, path in named.items()}
    packed = replace(document, folder=home(document.folder), path=None, copies=copies)
    return packed, contents({home(path).as_posix(): path for path in sorted(files)})


def contents(files: Mapping[str, Path]) -> dict[str, bytes]:
    """Return each file's bytes."""
    if (size := sum(path.stat().st_size for path in files.values())) > MAX_TRAVELLING_BYTES:
        raise InputError(
            f"the study's files have {size:,} bytes; at most {MAX_TRAVELLING_BYTES:,} can travel.",
            fix="Make them smaller, or work on this machine.",
        )
    return {name: path.read_bytes() for name, path in files.items()}


def unpack(files: Mapping[str, bytes], root: Path) -> None:
    """Write packed files under a folder."""
    for name, content in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(content)


def arrived(document: Document, root: Path) -> Document:
    """Return a packed study with its paths under the folder that its files were written to."""
    (root / document.folder).mkdir(parents=True, exist_ok=True)
    copies = {text: root / path for text, path in (document.copies or {}).items()}
    return replace(document, folder=root / document.folder, copies=copies)


def named_files(document: Document, controllers: Iterable[str]) -> dict[str, Path]:
    """Return the tables, plug-ins and files in options that a study names, by their text."""
    named = {text: document.locate(text) for text in table_names(document)}
    for spec in map(document.spec.controllers.__getitem__, controllers):
        if path := file_of(spec.type, document):
            named[spec.type if path.suffix.lower() == ".fmu" else spec.type.rpartition(":")[0]] = (
                path
            )
        for text in _strings(spec.model_extra):
            if path := file_of_option(text, document):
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
        if path.suffix.lower() != ".py":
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
    return {name.partition(".")[0] for name in names} - {"*", "orchestrator", "zoh"}


def _strings(value: Any) -> Iterator[str]:
    if isinstance(value, str):
        yield value
    elif isinstance(value, dict | list):
        for inner in value.values() if isinstance(value, dict) else value:
            yield from _strings(inner)
