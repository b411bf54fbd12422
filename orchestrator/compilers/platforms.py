"""The systems and processors that binaries are built for."""

import platform
import sys
from collections.abc import Iterable
from dataclasses import dataclass

from orchestrator.errors import InputError, suggest

_SYSTEMS = {"linux": "linux", "windows": "windows", "macos": "darwin", "darwin": "darwin"}
_PROCESSORS = {
    "x86_64": "x86_64",
    "amd64": "x86_64",
    "aarch64": "aarch64",
    "arm64": "aarch64",
    "x86": "x86",
}
_FMI2_NAMES = {
    "linux64": "x86_64-linux",
    "linux32": "x86-linux",
    "win64": "x86_64-windows",
    "win32": "x86-windows",
    "darwin64": "macos",
}
# An old C library, so that a Linux binary loads on any distribution still in use.
_ZIG_SYSTEMS = {"linux": "linux-gnu.2.17", "windows": "windows-gnu", "darwin": "macos.11.0"}


@dataclass(frozen=True, order=True)
class Platform:
    """A processor and a system, named as FMI 3 names them."""

    processor: str
    system: str

    def __str__(self) -> str:
        return f"{self.processor}-{self.system}"

    @property
    def suffix(self) -> str:
        """How the name of a shared library ends."""
        return {"windows": ".dll", "darwin": ".dylib"}.get(self.system, ".so")

    @property
    def zig_target(self) -> str:
        """Its name in `zig cc -target`."""
        return f"{self.processor}-{_ZIG_SYSTEMS[self.system]}"

    def folder(self, fmi: int) -> str:
        """Return its folder in an FMU's `binaries`. In FMI 2 that names no processor."""
        if fmi == 3:
            return str(self)
        system = "win" if self.system == "windows" else self.system
        return f"{system}{32 if self.processor == 'x86' else 64}"


def host() -> Platform:
    """Return the platform of this Python."""
    machine = platform.machine().lower()
    processor = _PROCESSORS.get(machine, machine) if sys.maxsize > 2**32 else "x86"
    return Platform(processor, {"win32": "windows", "darwin": "darwin"}.get(sys.platform, "linux"))


def parse_platforms(names: Iterable[str]) -> tuple[Platform, ...]:
    """Return the platforms that users' names stand for, such as `windows` or `aarch64-linux`."""
    listed = (part.strip() for name in names for part in name.split(","))
    return tuple(sorted({found for name in listed for found in _parse(name)}))


def _parse(name: str) -> list[Platform]:
    words = _FMI2_NAMES.get(name.lower(), name.lower()).split("-")
    systems = [_SYSTEMS[word] for word in words if word in _SYSTEMS]
    processors = [_PROCESSORS[word] for word in words if word in _PROCESSORS]
    known = len(systems) == 1 and len(processors) == len(words) - 1 <= 1
    if not known or (processors, systems) == (["x86"], ["darwin"]):
        hint = suggest(name, ("linux", "windows", "macos"))
        raise InputError(
            f'"{name}" is not a platform.',
            fix=f"{hint} A processor may stand in front, as in aarch64-linux or x86-windows.",
        )
    usual = ["x86_64", "aarch64"] if systems == ["darwin"] else ["x86_64"]
    return [Platform(processor, systems[0]) for processor in processors or usual]
