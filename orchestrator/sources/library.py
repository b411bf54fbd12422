"""Packages on disk, as a tree that holds only the files that a class may need."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.files import read_text
from orchestrator.sources.outline import Outline, outline, words

MAX_SOURCE_BYTES = 20_000_000
MAX_PACKAGE_DEPTH = 50
PACKAGE_FILE = "package.mo"
STANDARD = ("Modelica", "ModelicaServices", "Complex")


@dataclass(eq=False)
class Node:
    """A file, with the files of its folder if it is a `package.mo`."""

    file: Path | None = None
    """None for the top level, and for a package that is known from a `within` clause alone."""
    children: dict[str, "Node"] = field(default_factory=dict)
    unread: dict[str, Path] = field(default_factory=dict)
    """The files of the children that nothing has named so far."""

    @cached_property
    def text(self) -> str:
        return read_text(self.file, MAX_SOURCE_BYTES) if self.file else ""

    @cached_property
    def outline(self) -> Outline:
        return outline(self.text)

    def child(self, name: str) -> "Node":
        """Return the child of that name: read from disk, or else an empty package."""
        if name not in self.children:
            self.children[name] = node_at(self.unread.pop(name)) if name in self.unread else Node()
        return self.children[name]

    def walk(self, path: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], "Node"]]:
        """Yield this node and all below it, each with its full name."""
        if len(path) > MAX_PACKAGE_DEPTH:
            raise InputError(
                f"packages are nested more than {MAX_PACKAGE_DEPTH} deep.",
                place=str(self.file or path[0]),
                fix="Look for a link to a folder that holds the link.",
            )
        yield path, self
        for name in sorted(self.children):
            yield from self.children[name].walk((*path, name))

    def gather(self, named: Iterable[str]) -> None:
        """Read each file whose name is among `named`, or is a word in a file that was read."""
        known, seen = set(named), set[Node]()
        while fresh := [node for _, node in self.walk() if node not in seen]:
            seen.update(fresh)
            known.update(*(words(node.text) for node in fresh))
            for node in seen:
                # The standard library comes last, since the others say which version they use.
                for name in sorted(known.intersection(node.unread), key=_standard_last):
                    node.child(name)


def _standard_last(name: str) -> tuple[int, str]:
    return STANDARD.index(name) if name in STANDARD else -1, name


def node_at(file: Path) -> Node:
    return Node(file, unread=classes_in(file.parent) if file.name == PACKAGE_FILE else {})


def classes_in(folder: Path) -> dict[str, Path]:
    """Return the file of each class in a folder. Of `Name 1.0` and `Name 1.2`, the later wins."""
    return {name: files[0] for name, files in entries_in(folder).items()}


def entries_in(folder: Path) -> dict[str, list[Path]]:
    """Return the files of each class in a folder, the latest version first."""
    try:
        entries = sorted(folder.iterdir(), key=_precedence, reverse=True)
    except OSError:
        return {}
    found: dict[str, list[Path]] = {}
    for entry in entries:
        if entry.suffix == ".mo" and entry.name != PACKAGE_FILE:
            found.setdefault(entry.stem.partition(" ")[0], []).append(entry)
        elif os.path.isfile(entry / PACKAGE_FILE):  # noqa: PTH113 (false where access is denied)
            found.setdefault(entry.name.partition(" ")[0], []).append(entry / PACKAGE_FILE)
    return found


def _precedence(entry: Path) -> tuple[bool, list[int], str]:
    version = entry.name.partition(" ")[2]
    return not version, [int(number) for number in re.findall(r"[0-9]+", version)], entry.name
