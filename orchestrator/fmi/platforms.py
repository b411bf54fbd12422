"""This machine as FMI names it, and the files that FMPy ships for it."""

import platform
import sys
from importlib.util import find_spec
from pathlib import Path

_SYSTEM, _SHORT, SUFFIX = {
    "win32": ("windows", "win", ".dll"),
    "darwin": ("darwin", "darwin", ".dylib"),
}.get(sys.platform, ("linux", "linux", ".so"))
_BITS = 64 if sys.maxsize > 2**32 else 32
_ARM = platform.machine().lower() in ("aarch64", "arm64")

FMI2_PLATFORM = f"{_SHORT}{_BITS}"
FMI3_PLATFORM = f"{'aarch64' if _ARM else 'x86_64' if _BITS == 64 else 'x86'}-{_SYSTEM}"
PLATFORMS = (FMI3_PLATFORM, FMI2_PLATFORM)
"""The folders of `binaries` that may hold a library for this machine, the more exact first."""


def fmpy_folder() -> Path:
    """Return where FMPy is installed, without the time that importing it takes."""
    spec = find_spec("fmpy")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError("No module named 'fmpy'")
    return Path(spec.origin).parent
