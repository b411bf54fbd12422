"""What omc builds in beside the Modelica text that a source's digest covers."""

import os
import re
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path
from urllib.parse import unquote

from orchestrator import cache
from orchestrator.compilers.rebuilds import Values, scalars
from orchestrator.files import checksum
from orchestrator.sources.library import Node
from orchestrator.sources.source import Found

_URI = re.compile(r'"(?:modelica://([\w.]+)/|file://)([^"\\\n]+)"')
_INCLUDE = re.compile(r'#include\s*\\"([^"\\\n]+)\\"')
_FILE_NAME = re.compile(r'"(?<!\\")([^"\\\n<>:]{1,999}+)(?<=\w)"')
_SKIPPED = {"Images", "Documentation", ".git"}


def library_stamp(found: Found, values: Values, *, portable: bool = False) -> str:
    """Return text that changes with the source's C and data files.

    A `portable` one stays the same when the user's files are copied to another place.
    """
    named = {*_named(found.top), *data_files(found, values).values()}
    files = {*_resources(found.top), *named}
    present = [file for file in sorted(files) if file.is_file()]
    if portable:
        return cache.key(*(f"{file.name} {checksum(file)}" for file in present))
    return cache.key(*(f"{file} {_state(file)}" for file in present))


def data_files(found: Found, values: Values, flat: str | None = None) -> dict[str, Path]:
    """Return the files that strings name, in the `flat` text or else in the source and the values.

    A relative name is sought beside the model, beside the file that holds it, and where zoh runs.
    """
    nodes = [found.node, *(node for _, node in found.top.walk() if node.file)]
    named = [(node, name) for node in nodes for name in _file_names(node.text)]
    given = (each for name, value in values.items() for _, each in scalars(name, value))
    named += [(found.node, each) for each in given if isinstance(each, str)]
    named += [(found.node, name) for name in _file_names(flat or "")]
    files: dict[str, Path] = {}
    for node, name in named:
        if name not in files and (flat is None or f'"{name}"' in flat):
            folders = (each.file.absolute().parent for each in (found.node, node) if each.file)
            paths = (each / name for each in (*folders, Path.cwd()))
            if file := next(filter(os.path.isfile, paths), None):
                files[name] = file
    return {name: file for name, file in files.items() if file.suffix != ".mo" or flat is None}


@lru_cache(maxsize=2000)
def _file_names(text: str) -> list[str]:
    return [each for each in _FILE_NAME.findall(text) if "." in each[-7:]]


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
