"""A Modelica class and the places to read it from."""

import hashlib
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

from orchestrator import bundled
from orchestrator.errors import InputError, suggest
from orchestrator.sources.library import PACKAGE_FILE, Node, classes_in, entries_in, node_at
from orchestrator.sources.outline import MODEL_KINDS, ClassSpan, split_name, words
from orchestrator.sources.top_level import STAND_IN, Top, graft, top_level, version_of


@dataclass(frozen=True)
class Found:
    """A class, and the tree of all the files that it may depend on."""

    name: str
    span: ClassSpan
    node: Node
    top: Top

    def digest(self) -> str:
        """Return a hash of the class's name and all text it may depend on, wherever that lies."""
        digest = hashlib.sha256(self.name.encode())
        for path, node in self.top.walk():
            digest.update(f"\0{'.'.join(path)}\0{node.text}".encode())
        return digest.hexdigest()

    def require_model(self) -> None:
        """Refuse a class that cannot be simulated."""
        if self.span.kind not in MODEL_KINDS or self.span.partial:
            kind = "partial" if self.span.partial else f"a {self.span.kind}"
            raise InputError(
                f"{self.name} is {kind}, so it cannot be simulated.",
                place=str(self.node.file),
                fix="Name a model or a block.",
            )


@dataclass(frozen=True)
class Source:
    """A Modelica class and the places to read it from."""

    path: Path | None = None
    """A .mo file or a package folder; None for a class of the bundled or another library."""
    model: str | None = None
    """The class; None where `path` leaves only one choice."""
    libraries: tuple[Path, ...] = ()
    """More package folders, which come before the libraries that are installed."""

    def find(self) -> Found:
        """Read the class and every file that it names, or refuse what is missing or ambiguous."""
        top = top_level(self.libraries)
        own = self._own_file(top)
        if self.model is None:
            name = _only_model(own, self.path)
        else:
            name = _full_name(split_name(self.model.strip()), own)
        top.gather(name)
        for path, span, node in _classes(top, name):
            if path == name:
                return Found(".".join(name), span, node, top)
        raise _unknown_class(name, top, own)

    def class_name(self) -> str:
        """Return the full name of the class."""
        return self.find().name

    def files(self) -> tuple[Path, ...]:
        """Return the files that the class may depend on, packages before their members."""
        return tuple(node.file for _, node in self.find().top.walk() if node.file)

    def digest(self) -> str:
        """Return a hash of the class's name and all text it may depend on, wherever that lies."""
        return self.find().digest()

    def _own_file(self, top: Top) -> Node | None:
        if self.path is None:
            return None
        file = self.path / PACKAGE_FILE if self.path.is_dir() else self.path
        if self.path.is_dir() and not file.exists():
            top.offer(entries_in(self.path))
            return None
        own = node_at(file)
        if not own.outline.classes:
            raise InputError(
                "the file holds no Modelica class.",
                place=str(file),
                fix="A model reads: model Name ... end Name;",
            )
        graft(top, own)
        return own


def source_from(text: str, model: str | None = None, libraries: Iterable[Path] = ()) -> Source:
    """Read a command line's SOURCE: a file, a package folder or the name of a library's class."""
    path = Path(text).expanduser()
    if path.exists() or path.suffix.lower() in (".mo", ".fmu") or path.name != text:
        return Source(path, model, tuple(libraries))
    if model and not model.startswith(text):
        return Source(None, f"{text}.{model}", tuple(libraries))
    return Source(None, model or text, tuple(libraries))


_Entry = tuple[tuple[str, ...], ClassSpan, Node]


def _classes(top: Node, along: tuple[str, ...]) -> Iterator[_Entry]:
    """Yield the classes of the files that could hold the class `along`, the innermost first."""
    for path, node in reversed(list(top.walk())):
        if node.file and path[:-1] == along[: len(path) - 1] and words(node.text) & set(along):
            yield from (((*path[:-1], *span.path), span, node) for span in node.outline.classes)


def _members(own: Node) -> list[_Entry]:
    """Return the classes of a user's file or package folder, without adding files to the tree."""
    assert own.file is not None
    whole = node_at(own.file)
    while pending := [(node, name) for _, node in whole.walk() for name in node.unread]:
        for node, name in pending:
            node.child(name)
    base = (*own.outline.within, own.outline.classes[0].path[0])
    return [
        ((*path[:-1], *span.path), span, node)
        for path, node in whole.walk(base)
        for span in node.outline.classes
    ]


def _full_name(name: tuple[str, ...], own: Node | None) -> tuple[str, ...]:
    """Complete a name that leaves out the packages around a class of the user's own source."""
    if own is None:
        return name
    within = own.outline.within
    firsts = {(*within, *span.path)[0] for span in own.outline.classes}
    if name and name[0] in firsts:
        return name
    matches = [path for path, _, _ in _members(own) if path[-len(name) :] == name]
    if len(matches) > 1:
        raise InputError(
            f'several classes are called "{".".join(name)}".',
            place=str(own.file),
            fix=f"Choose from: {', '.join('.'.join(path) for path in matches)}.",
        )
    return matches[0] if matches else name


def _only_model(own: Node | None, place: Path | None) -> tuple[str, ...]:
    """Return the one model that no other class uses, or the one that is named as its file."""
    members = _members(own) if own else []
    models = [entry for entry in members if entry[1].kind in MODEL_KINDS and not entry[1].partial]
    paths = [path for path, _, _ in models]
    outer = [entry for entry in models if entry[0][:-1] not in paths]
    used = {
        word
        for path, span, node in models
        for word in words(node.text[span.body : span.end]) - {path[-1]}
    }
    unused = [path for path, _, _ in outer if path[-1] not in used]
    named = [path for path, _, _ in outer if place and path[-1] == place.stem]
    for choice in (named, unused):
        if len(choice) == 1:
            return choice[0]
    names = [".".join(path) for path, _, _ in outer]
    listing = ", ".join(names[:20]) + (", ..." if len(names) > 20 else "")
    raise InputError(
        f"there are several models here: {listing}." if names else "no model is named or found.",
        place=str(place or ""),
        fix="Name the class, with `model` in a study or with --model.",
    )


def _unknown_class(name: tuple[str, ...], top: Top, own: Node | None) -> InputError:
    if own and own.outline.unclosed:
        span = own.outline.unclosed[-1]
        line = own.text.count("\n", 0, span.start) + 1
        return InputError(
            f"syntax error: the {span.kind} {span.path[-1]} that starts here has no end.",
            place=f"{own.file}:{line}",
            fix=f"Close it with `end {span.path[-1]};`, or close an open quote or comment in it.",
        )
    known = {path for path, span, _ in _members(own) if span.kind in MODEL_KINDS} if own else set()
    if own is None:
        known = {path for path, _, _ in _classes(top, name)}
        known |= {(*path, child) for path, node in top.walk() for child in node.unread}
        known |= {("Plants", plant) for plant in classes_in(bundled.PLANTS)}
    fix = suggest(".".join(name), sorted(".".join(path) for path in known))
    if own is None:
        fix = _how_to_add(".".join(name), top) or fix
    return InputError(
        f'there is no class "{".".join(name)}".',
        place=str(own.file) if own else "",
        fix=fix or "Give its file as the source, or its library in `libraries` or MODELICAPATH.",
    )


def missing_library(name: str, found: Found) -> str:
    """Return the command that adds a library, if that is what a name that is not found needs."""
    imports = re.findall(r"\bimport\s+(?:(\w+)\s*=\s*)?(\w+\.[\w.]*)", found.node.text)
    first = name.partition(".")[0]
    fits = (path for alias, path in imports if (alias or path.rpartition(".")[2]) in (first, ""))
    return _how_to_add(next(fits, name), found.top)


def _how_to_add(name: str, top: Top) -> str:
    first, _, rest = name.lstrip(".").partition(".")
    node, version = top.children.get(first), top.wanted().get(first)
    named = f"{first}@{version}" if version else first
    if first == "Modelica" and node and node.file != STAND_IN:
        has = version_of(node.file) if node.file else ""
        if not version or not has or has[0] == version[0]:
            return ""
        return f"It uses Modelica {version}, and gets {has}: run `zoh libraries add {named}`."
    if first == "Modelica":
        return f"The standard library is not installed: run `zoh libraries add {named}`."
    if node or not (version or (rest and first[0].isupper())):
        return ""
    return f"If {first} is a library, add it: `zoh libraries add {named} --from URL`."
