"""A class's files, laid out in a job's folder for omc to load."""

import re
from contextlib import suppress
from pathlib import Path

from orchestrator.compilers.openmodelica.modifiers import quoted
from orchestrator.sources.library import Node

# omc pastes the paths of its sources into C and CMake files without escaping them.
_UNSAFE = re.compile(r"""["\\$`;*?\x00-\x1f\ud800-\udfff]""")


class Stage:
    """Writes each text as UTF-8 under a number, and has omc load it under its own file's name."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._count = 0
        self._aliases: dict[str, str] = {}

    def tree(self, top: Node) -> list[str]:
        """Return calls that load exactly the files that a source's digest covers."""
        nodes = ((path, node) for path, node in top.walk() if path)
        return [self.text(_placed(path, node), self._origin(node.file)) for path, node in nodes]

    def text(self, text: str, origin: str = "<zoh>") -> str:
        """Return a call that loads the text."""
        file = self._fresh(".mo")
        file.write_text(text, encoding="utf-8", errors="replace", newline="\n")
        return f'loadString(readFile("{file.name}"), {quoted(origin)}, uses=false)'

    def with_true_paths(self, messages: str) -> str:
        """Return omc's messages with the user's own path for each alias."""
        for alias, path in self._aliases.items():
            messages = messages.replace(alias, path)
        return messages

    def _origin(self, file: Path | None) -> str:
        if file is None:
            return "<zoh>"
        path = file.absolute().as_posix()
        if not _UNSAFE.search(path):
            return path
        link = self._fresh("")
        with suppress(OSError):  # without the link, only files beside this one cannot be found
            link.symlink_to(file.absolute().parent, target_is_directory=True)
        alias = (link / _UNSAFE.sub("_", file.name)).as_posix()
        self._aliases[alias] = path.replace("\n", " ")
        return alias

    def _fresh(self, suffix: str) -> Path:
        self._count += 1
        return self._folder / f"{self._count}{suffix}"


def _placed(path: tuple[str, ...], node: Node) -> str:
    """Return a file's text with the `within` clause of its place, and its lines where they were."""
    within = f"within {'.'.join(path[:-1])};"
    if node.file is None:
        return f"{within} package {path[-1]} end {path[-1]};"
    if node.outline.within == path[:-1]:
        return node.text
    start = node.outline.start
    return within + "\n" * node.text.count("\n", 0, start) + node.text[start:]
