"""What omc builds in beside the Modelica text that a source's digest covers."""

import os
import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from orchestrator import cache
from orchestrator.compilers.openmodelica.installation import library_folders
from orchestrator.sources import Source
from orchestrator.sources.library import Node

_URI = re.compile(r'"(?:modelica://([\w.]+)/|file://)([^"\\\n]+)"')
_INCLUDE = re.compile(r'#include\s*\\"([^"\\\n]+)\\"')
_SKIPPED = {"Images", "Documentation", ".git"}


def library_stamp(source: Source) -> str:
    """Return text that changes with omc's own libraries, and with the source's C and data files."""
    top = source.find().top
    files = {*_resources(top), *_named(top)}
    for folder in library_folders():
        files.update(_installed(folder))
    return cache.key(*(f"{file} {_state(file)}" for file in sorted(files) if file.is_file()))


def _installed(folder: Path) -> Iterator[Path]:
    """Yield the libraries' files. Those of omc's package manager change only as a whole."""
    for entry in folder.glob("*"):
        record = entry / "openmodelica.metadata.json"
        if record.is_file():
            yield record
        elif entry.is_dir():
            yield from _files_under(entry)
        elif entry.suffix == ".mo":
            yield entry


def _resources(top: Node) -> Iterator[Path]:
    """Yield the files of each `Resources` folder, where external C is looked for by default."""
    for node in top.children.values():
        if node.file:
            yield from _files_under(node.file.absolute().parent / "Resources")


def _named(top: Node) -> Iterator[Path]:
    """Yield the files that the text names by a URI or in an `#include`."""
    nodes = {".".join(path): node for path, node in top.walk() if node.file}
    for node in nodes.values():
        assert node.file is not None
        beside = node.file.absolute().parent
        yield from (beside / name for name in _INCLUDE.findall(node.text))
        for owner, rest in _URI.findall(node.text):
            while owner and owner not in nodes:
                owner = owner.rpartition(".")[0]
            file = nodes[owner].file if owner else None
            named = (file.absolute().parent if file else beside) / unquote(rest)
            if not _SKIPPED.intersection(named.parts):
                yield named
                if file and named.is_dir() and named != file.absolute().parent:
                    yield from _files_under(named)


def _files_under(folder: Path) -> Iterator[Path]:
    for top, folders, names in os.walk(folder):
        folders[:] = set(folders) - _SKIPPED
        yield from (Path(top, name) for name in names)


def _state(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns
