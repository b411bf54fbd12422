"""Packages on disk, as a tree that holds only the files that a class may need."""

import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from orchestrator import bundled
from orchestrator.errors import InputError
from orchestrator.files import read_text
from orchestrator.sources.outline import Outline, outline, words

MAX_SOURCE_BYTES = 20_000_000
MAX_PACKAGE_DEPTH = 50
PACKAGE_FILE = "package.mo"
# The standard library needs these two, which are shipped beside it.
_COMPANIONS = ("ModelicaServices", "Complex")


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
                for name in known.intersection(node.unread):
                    node.child(name)


def node_at(file: Path) -> Node:
    return Node(file, unread=classes_in(file.parent) if file.name == PACKAGE_FILE else {})


def classes_in(folder: Path) -> dict[str, Path]:
    """Return the file of each class in a folder. Of `Name 1.0` and `Name 1.2`, the later wins."""
    try:
        entries = sorted(folder.iterdir(), key=_precedence)
    except OSError:
        return {}
    found = {}
    for entry in entries:
        if entry.suffix == ".mo" and entry.name != PACKAGE_FILE:
            found[entry.stem.partition(" ")[0]] = entry
        elif os.path.isfile(entry / PACKAGE_FILE):  # noqa: PTH113 (false where access is denied)
            found[entry.name.partition(" ")[0]] = entry / PACKAGE_FILE
    return found


def _precedence(entry: Path) -> tuple[bool, list[int], str]:
    version = entry.name.partition(" ")[2]
    return not version, [int(number) for number in re.findall(r"[0-9]+", version)], entry.name


def top_level(libraries: Iterable[Path]) -> Node:
    """Return the top level, where the libraries hide the bundled plants, and those MODELICAPATH."""
    listed = [
        Path(entry) for entry in os.environ.get("MODELICAPATH", "").split(os.pathsep) if entry
    ]
    for library in libraries:
        if not library.exists():
            raise InputError(
                "there is no such library.",
                place=str(library),
                fix="Name a package folder, a folder of packages or a .mo file.",
            )
    top = Node()
    for place in reversed([*libraries, bundled.PLANTS.parent, *filter(Path.exists, listed)]):
        top.unread |= _library(place)
    return top


def _library(place: Path) -> dict[str, Path]:
    file = place / PACKAGE_FILE if place.is_dir() else place
    if not file.exists():
        return classes_in(place)
    beside = classes_in((file.parent if file.name == PACKAGE_FILE else file).absolute().parent)
    found = {name: beside[name] for name in _COMPANIONS if name in beside}
    classes = Node(file).outline.classes
    return found | {span.path[0]: file for span in classes}


def graft(top: Node, node: Node) -> None:
    """Put a user's file where its `within` clause says, among the packages around it on disk."""
    assert node.file is not None
    within = node.outline.within
    folder = node.file.absolute().parent
    around = folder.parents if node.file.name == PACKAGE_FILE else [folder, *folder.parents]
    if 0 < len(within) <= len(around):
        root = around[len(within) - 1] / PACKAGE_FILE
        if root.is_file() and within[0] in (found := _library(root)):
            top.unread |= found
    parent = top
    for name in within:
        parent = parent.child(name)
    names = [span.path[0] for span in node.outline.classes] or [node.file.stem]
    for name in names:
        parent.unread.pop(name, None)
    parent.children[names[0]] = node
