"""The top level: which libraries there are, and which version of each a class gets."""

import os
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path

from orchestrator import bundled, home
from orchestrator.errors import InputError
from orchestrator.sources.library import PACKAGE_FILE, STANDARD, Node, entries_in
from orchestrator.sources.outline import tokens

STAND_IN = Path(__file__).with_name("Modelica") / PACKAGE_FILE
COMPANIONS = STANDARD[1:]
"""The standard library needs these two, which are shipped beside it."""

Offers = dict[str, list[Path]]
"""For each name, its files, the best first."""


@dataclass(eq=False)
class Top(Node):
    """Reads each library in the version that the `uses` of those before it ask for."""

    offers: Offers = field(default_factory=dict)

    def offer(self, found: Offers) -> None:
        """Let these hide what there is."""
        self.offers |= found
        self.unread |= {name: files[0] for name, files in found.items()}

    def child(self, name: str) -> Node:
        if name in self.unread and (wanted := self.wanted().get(name)):
            files = self.offers[name]
            self.unread[name] = min(files, key=lambda file: _distance(version_of(file), wanted))
        node = super().child(name)
        if node.file == STAND_IN:
            node.unread |= {each: files[0] for each, files in _units().items()}
        return node

    def wanted(self) -> dict[str, str]:
        """Return the version of each library that `uses` asks for. The first to ask wins."""
        nodes = reversed(self.children.values())
        return {name: version for node in nodes for name, version in uses(node.text).items()}


def search_path() -> list[Path]:
    """Return the folders of libraries, whether or not they exist, the first hiding the later."""
    listed = os.environ.get("MODELICAPATH", "").split(os.pathsep)
    return [*map(Path, filter(None, listed)), own_libraries(), *openmodelica_libraries()]


def own_libraries() -> Path:
    """Return where `zoh libraries add` puts them."""
    return home.folder() / "libraries"


def openmodelica_libraries() -> list[Path]:
    """Return the folders in which OpenModelica's package manager keeps them."""
    if (listed := os.environ.get("OPENMODELICALIBRARY")) is not None:
        return [Path(entry).absolute() for entry in listed.split(os.pathsep) if entry]
    data = os.environ.get("APPDATA") if sys.platform == "win32" else None
    return [Path(data or os.path.expanduser("~"), ".openmodelica", "libraries")]  # noqa: PTH111


def top_level(libraries: Iterable[Path]) -> Top:
    """Return the top level, where the libraries hide the bundled plants, and those the rest."""
    top, installed = Top(), Offers()
    for place in filter(Path.exists, search_path()):
        for name, files in offered(place).items():
            installed.setdefault(name, []).extend(files)
    top.offer({"Modelica": [STAND_IN]} | installed | offered(bundled.PLANTS.parent))
    for library in reversed(list(libraries)):
        if not library.exists():
            raise InputError(
                "there is no such library.",
                place=str(library),
                fix="Name a package folder, a folder of packages or a .mo file.",
            )
        top.offer(offered(library))
    return top


def offered(place: Path) -> Offers:
    """Return what a package folder, a folder of packages or a file has."""
    file = place / PACKAGE_FILE if place.is_dir() else place
    if not file.exists():
        return entries_in(place)
    beside = entries_in((file.parent if file.name == PACKAGE_FILE else file).absolute().parent)
    found = {name: beside[name] for name in COMPANIONS if name in beside}
    return found | {span.path[0]: [file] for span in Node(file).outline.classes}


def graft(top: Top, node: Node) -> None:
    """Put a user's file where its `within` clause says, among the packages around it on disk."""
    assert node.file is not None
    within = node.outline.within
    folder = node.file.absolute().parent
    around = folder.parents if node.file.name == PACKAGE_FILE else [folder, *folder.parents]
    if 0 < len(within) <= len(around):
        root = around[len(within) - 1] / PACKAGE_FILE
        if root.is_file() and within[0] in (found := offered(root)):
            top.offer(found)
    parent: Node = top
    for name in within:
        parent = parent.child(name)
    names = [span.path[0] for span in node.outline.classes] or [node.file.stem]
    for name in names:
        parent.unread.pop(name, None)
    parent.children[names[0]] = node


def version_of(file: Path) -> str:
    """Return a library's version: that in its name on disk, or else that of its annotation."""
    named = (file.parent.name if file.name == PACKAGE_FILE else file.stem).partition(" ")[2]
    return named or _stated_version(Node(file).text)


def uses(text: str) -> dict[str, str]:
    """Return the libraries of a `uses` annotation, with their versions."""
    listed = re.search(r"\buses\s*\((?:[^()]|\([^()]*\))*", text)
    pattern = r'(\w+)\s*\([^()]*?\bversion\s*=\s*"([^"]*)"'
    return dict(re.findall(pattern, listed[0][4:])) if listed else {}


def _stated_version(text: str) -> str:
    """Return the version in an annotation itself, and not of its `uses` or `conversion`."""
    depth, inside, words = 0, False, [each.text for each in tokens(text)]
    for i, word in enumerate(words):
        depth += (word == "(") - (word == ")")
        inside = word == "annotation" or (inside and depth > 0)
        if inside and depth == 1 and word == "version":
            return "".join(words[i + 2 : i + 3]).strip('"')
    return ""


def _distance(version: str, wanted: str) -> tuple[bool, bool]:
    plain = re.split(r"[+ ]", version)[0]
    return plain != wanted, plain.split(".")[0] != wanted.split(".")[0]


def _units() -> Offers:
    spec = find_spec("rtctools_standard_library")
    folders = spec.submodule_search_locations if spec else None
    return entries_in(Path(folders[0], "modelica", "Modelica")) if folders else {}
