"""Fixtures for all tests."""

import os
import subprocess
import sys
import textwrap
from ctypes import byref
from dataclasses import dataclass
from functools import cache

import pytest
from hypothesis import settings

from orchestrator.compilers import openmodelica

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session", autouse=True)
def _own_cache(tmp_path_factory):
    """Keep the tests off the user's cache, libraries and compiler choice. Workers share a cache."""
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        if omc := openmodelica.find():
            patch.setenv("OPENMODELICAHOME", str(omc.home))
        patch.setenv("ZOH_HOME", str(base / "home"))
        patch.setenv("OPENMODELICALIBRARY", "")
        patch.setenv("ZOH_CACHE", str(shared / "cache"))
        patch.setenv("ZOH_COMPILER", "embedded")
        patch.setenv("MPLBACKEND", "Agg")
        yield


@pytest.fixture(autouse=True)
def _real_openmodelica(request, _own_cache):
    """Make OpenModelica the compiler of the tests that are marked for it. CI may not skip them."""
    with pytest.MonkeyPatch.context() as patch:
        if request.node.get_closest_marker("openmodelica"):
            if not openmodelica.find():
                (pytest.fail if os.environ.get("ZOH_CI") else pytest.skip)("omc is not installed")
            patch.setenv("ZOH_COMPILER", "openmodelica")
        yield


@cache
def _printing_logger():
    from fmpy import fmi2

    return fmi2.fmi2CallbackLoggerTYPE(fmi2.printLogMessage)


@pytest.fixture(autouse=True)
def _fmpy_default_logger():
    """FMPy has one FMI 2 logger a process, which dangles once a test that set its own has ended."""
    if fmi2 := sys.modules.get("fmpy.fmi2"):
        fmi2.addLoggerProxy(byref(fmi2.fmi2CallbackFunctions(logger=_printing_logger())))


@dataclass
class Outcome:
    status: int
    out: str
    err: str


@pytest.fixture
def zoh(capfd, tmp_path, monkeypatch):
    """Run the command line in this process, in `tmp_path`."""
    from orchestrator.cli import main

    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        capfd.readouterr()
        status = main([str(argument) for argument in arguments])
        return Outcome(status, *capfd.readouterr())

    return run


@pytest.fixture
def zoh_process(tmp_path):
    """Start the command line as a process of its own, in `tmp_path`."""

    def start(*arguments, **options):
        command = [sys.executable, "-P", "-m", "orchestrator", *map(str, arguments)]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen(command, cwd=tmp_path, **pipes | options)

    return start


TWO_TANKS_PI = """
[simulation]
stop_time = 20
step = 0.5

[plants.tanks]
model = "Plants.TwoTanks"

[loops.level]
measure = ["tanks.h1", "tanks.h2"]
actuate = ["tanks.F1"]
setpoints = { "tanks.h2" = 11 }
limits = { "tanks.F1" = { min = 0, max = 20 } }

[controllers.pi]
type = "pid"
kp = 1.5
ti = 4
"""


@pytest.fixture
def write(tmp_path):
    """Write a text file under `tmp_path`, without its indentation, and return its path."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    return write


@pytest.fixture
def pi_study(write):
    """Write the two tanks under PI control, with more text at the end, and return the path."""
    return lambda more="": write("study.toml", TWO_TANKS_PI + textwrap.dedent(more))
