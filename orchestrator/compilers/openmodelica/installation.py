"""Finding OpenModelica's compiler, `omc`, and the libraries that it has installed."""

import os
import re
import shutil
import sys
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator.errors import InputError, RunError

VERSION_TIME_LIMIT = 20.0
HOW_TO_INSTALL = (
    "Install it from https://openmodelica.org/download/.\n"
    "Then put omc on the PATH, or set OPENMODELICAHOME."
)
_VERSION = re.compile(r"^(?:OpenModelica |OMCompiler )?v?(\d+\.\d+\S*)", re.MULTILINE)


@dataclass(frozen=True)
class Installation:
    """An `omc` on this machine."""

    executable: Path

    @property
    def version(self) -> str:
        """Such as "1.26.9". A RunError tells of an omc that does not work."""
        return _version(self.executable, self.executable.stat().st_mtime_ns)


def find() -> Installation | None:
    """Return the `omc` of OPENMODELICAHOME, else that on the PATH, else None. Nothing is run."""
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=Path(home, "bin"))) or shutil.which("omc")
    return Installation(Path(found).absolute()) if found else None


def require() -> Installation:
    """Return the installation, or refuse and say how to get one."""
    if installation := find():
        return installation
    raise InputError(
        "OpenModelica is not installed: there is no omc in OPENMODELICAHOME or on the PATH.",
        fix=f"{HOW_TO_INSTALL} Or use `--compiler embedded`.",
    )


def library_folders() -> list[Path]:
    """Return the folders in which omc keeps libraries of its own, whether or not they exist."""
    if (listed := os.environ.get("OPENMODELICALIBRARY")) is not None:
        return [Path(entry).absolute() for entry in listed.split(os.pathsep) if entry]
    home = os.environ.get("APPDATA") if sys.platform == "win32" else None
    return [Path(home or Path.home(), ".openmodelica", "libraries")]


@cache
def _version(executable: Path, _changed: int) -> str:
    from orchestrator.compilers.openmodelica.process import supervise, time_limit

    with TemporaryDirectory(prefix="zoh-omc-", ignore_cleanup_errors=True) as scratch:
        limit = min(VERSION_TIME_LIMIT, time_limit())
        ending = supervise([executable, "--version"], Path(scratch), limit)
    if ending.status == 0 and (found := _VERSION.search(ending.output)):
        return found[1]
    raise RunError(
        f"`omc --version` gave no version (status {ending.status}).\n{ending.output}".rstrip(),
        place=str(executable),
        fix="Install OpenModelica again, or use `--compiler embedded`.",
    )
