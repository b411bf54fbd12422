"""The user's files that controllers open while cases run, such as a table of gains or a policy."""

import os
import sys
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from orchestrator import cache
from orchestrator.files import checksum
from orchestrator.sweep.fingerprint import installed_folders

_SYSTEM = ("/proc/", "/sys/", "/dev/", "/etc/", "/usr/share/", "/usr/lib/")


class ReadWatch:
    """Listens, for the rest of the process, to Python's audit event for opening a file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._ignored = (*installed_folders(), *_SYSTEM, f"{cache.folder()}{os.sep}")
        self._opened: set[str] = set()
        self._done: set[str] = set()
        sys.addaudithook(self._note)

    def _note(self, event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and isinstance(arguments[0], str | bytes | os.PathLike):
            path = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100 - cheap, never raises
            writes = arguments[2] & (os.O_WRONLY | os.O_RDWR)
            (self._done if writes else self._opened).add(path)  # a log is an output

    def news(self) -> dict[str, str]:
        """Return the checksum of each file that has been read for the first time."""
        found = {}
        modules = (getattr(each, "__dict__", {}).get("__file__") for each in sys.modules.values())
        if new := self._opened - self._done:  # an import may have opened the bytecode alone
            new |= {each for each in modules if isinstance(each, str)} - self._done
        self._done |= new
        for path in map(Path, sorted(it for it in new if not it.startswith(self._ignored))):
            is_metadata = path.suffix == ".pyc" or path.parent.suffix in (".dist-info", ".egg-info")
            with suppress(OSError, ValueError):
                if path.is_file() and not is_metadata:
                    inside = path.is_relative_to(self._folder)
                    found[str(path.relative_to(self._folder) if inside else path)] = checksum(path)
        return found


def changed(read: Mapping[str, str], folder: Path) -> list[str]:
    """Return those of the files that are no longer as they were read."""
    return [
        name
        for name, digest in read.items()
        if not (folder / name).is_file() or checksum(folder / name) != digest
    ]
