"""Ways to run a plant, and a stand-in for omc, for the ways in which it can fail."""

import os
import shlex
import sys
import time
from contextlib import suppress
from pathlib import Path

import psutil
import pytest

from orchestrator import Study


@pytest.fixture
def run():
    """Run one plant, `p`, in open loop, and return its rows."""

    def run(plant, *, stop, step, inputs=None, compiler=None):
        plant = plant if isinstance(plant, dict) else {"source": str(plant)}
        keys = {"simulation": {"stop_time": stop, "step": step}, "plants": {"p": plant}}
        return Study(keys | {"inputs": inputs or {}}, compiler=compiler).run().frame

    return run


class StandIn:
    """Installs the stand-in, and tells what became of it."""

    def __init__(self, home, patch):
        self.home, self._patch = home, patch

    def install(self, behaviour, says="", folder="tools"):
        """Put it on the PATH, in place of any real one."""
        program = self.home / folder / "omc"
        program.parent.mkdir(parents=True, exist_ok=True)
        words = [sys.executable, str(Path(__file__).with_name("stand_in_omc.py"))]
        program.write_text(f'#!/bin/sh\nexec {shlex.join(words)} "$@"\n')
        program.chmod(0o755)
        self._patch.delenv("OPENMODELICAHOME", raising=False)
        self._patch.setenv("PATH", str(program.parent), prepend=os.pathsep)
        self._patch.setenv("STAND_IN", behaviour)
        self._patch.setenv("STAND_IN_SAYS", says)
        self._patch.setenv("STAND_IN_RECORD", str(self.home))
        return program

    def wait_until_started(self):
        deadline = time.monotonic() + 60
        while not (self.home / "started").exists():
            assert time.monotonic() < deadline
            time.sleep(0.05)

    def survivors(self, patience=10, also=()):
        """Return those of its processes that still run after a while."""
        pids = [int(word) for word in (self.home / "pids").read_text().split()] + list(also)
        deadline = time.monotonic() + patience
        while (pids := list(filter(_runs, pids))) and time.monotonic() < deadline:
            time.sleep(0.05)
        return pids


def _runs(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


@pytest.fixture
def stand_in(tmp_path, monkeypatch):
    if sys.platform == "win32":
        pytest.skip("the stand-in for omc is a shell script")
    return StandIn(tmp_path / "Open Modèlica", monkeypatch)


@pytest.fixture
def no_omc(monkeypatch):
    """Hide a real omc."""
    from orchestrator.compilers import openmodelica

    monkeypatch.delenv("OPENMODELICAHOME", raising=False)
    monkeypatch.setattr(openmodelica, "find", lambda: None)
    monkeypatch.setattr(openmodelica.installation, "find", lambda: None)
