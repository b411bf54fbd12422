"""Finding OpenModelica's compiler, `omc`, and the libraries that it has installed."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from orchestrator import home
from orchestrator.errors import InputError, RunError

VERSION_TIME_LIMIT = 20.0
VERSION = "1.26.3"
"""The one that zoh installs."""
FINISHED = "zoh-installed.txt"
OFFICIAL_INSTALLER = "https://openmodelica.org/download/"
HOW_TO_INSTALL = f"Run `zoh install openmodelica`, or get it from {OFFICIAL_INSTALLER}."
_CONDA_ROOTS = (
    ".conda",
    "miniforge3",
    "miniconda3",
    "anaconda3",
    "micromamba",
    ".local/share/mamba",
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

    @property
    def home(self) -> Path:
        """The folder of its `bin`, `lib` and `include`."""
        return self.executable.resolve().parent.parent

    def identity(self) -> str:
        """Return text that changes when the compiler does, without running it."""
        status = self.executable.stat()
        return f"{self.executable.resolve()} {status.st_size} {status.st_mtime_ns}"


def own_folder() -> Path:
    """Return where zoh installs it."""
    return home.folder() / f"openmodelica-{VERSION}"


def find() -> Installation | None:
    """Return the first omc of OPENMODELICAHOME, zoh's own, the PATH and conda's environments."""
    found = (shutil.which("omc", path=folder) for folder in _program_folders())
    return next((Installation(Path(each).absolute()) for each in found if each), None)


def _program_folders() -> Iterator[Path | None]:
    if named := os.environ.get("OPENMODELICAHOME"):
        yield Path(named, "bin")
    if (own_folder() / FINISHED).exists():
        yield own_folder() / "bin"
    yield None
    yield from (each / "bin" for each in _conda_environments())


def _conda_environments() -> Iterator[Path]:
    """Yield those that conda and mamba have listed, and those in their usual folders."""
    user = Path(os.path.expanduser("~"))  # noqa: PTH111 (never raises)
    with suppress(OSError):
        listed = (user / ".conda" / "environments.txt").read_text("utf-8", errors="replace")
        yield from (Path(line) for line in listed.splitlines() if Path(line).is_absolute())
    roots = [os.environ.get(name) for name in ("CONDA_PREFIX", "MAMBA_ROOT_PREFIX", "CONDA_ROOT")]
    for root in (*map(Path, filter(None, roots)), *(user / each for each in _CONDA_ROOTS)):
        yield from (root, *sorted(root.glob("envs/*")))
    for name in ("CONDA_ENVS_PATH", "CONDA_ENVS_DIRS"):
        for folder in filter(None, os.environ.get(name, "").split(os.pathsep)):
            yield from sorted(Path(folder).glob("*"))


def require() -> Installation:
    """Return the installation, or refuse and say how to get one."""
    if installation := find():
        return installation
    raise InputError(
        "OpenModelica is not installed: zoh finds no omc.",
        fix=f"{HOW_TO_INSTALL} Or use `--compiler embedded`.",
    )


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
