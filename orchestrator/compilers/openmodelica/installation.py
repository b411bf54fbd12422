"""Finding OpenModelica's compiler, `omc`."""

import os
import shutil
import subprocess
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path


@dataclass(frozen=True)
class Installation:
    """An `omc` on this machine."""

    executable: Path

    @cached_property
    def version(self) -> str:
        """What `omc --version` says."""
        done = subprocess.run([self.executable, "--version"], capture_output=True, text=True)
        return done.stdout.strip().removeprefix("OpenModelica ")


def find() -> Installation | None:
    """Return the `omc` of OPENMODELICAHOME, else that on PATH, else None. Nothing is started."""
    home = os.environ.get("OPENMODELICAHOME")
    found = (home and shutil.which("omc", path=Path(home, "bin"))) or shutil.which("omc")
    return Installation(Path(found).resolve()) if found else None
