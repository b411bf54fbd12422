"""`zoh doctor`. Where an omc appears, it is a stand-in."""

import os
import platform
from importlib import metadata

import numpy as np
import pytest

from orchestrator.cli import checkup
from orchestrator.compilers import toolchain


@pytest.fixture
def doctor(zoh, monkeypatch):
    """Return the report on one topic, as one line."""

    def ask(topic):
        monkeypatch.setattr(checkup, "_CHECKS", {topic: checkup._CHECKS[topic]})
        outcome = zoh("doctor")
        assert outcome.status == 0
        return " ".join(outcome.out.split())

    return ask


def test_the_report_names_versions_the_cache_and_the_controllers(zoh, no_omc, monkeypatch):
    monkeypatch.delenv("MODELICAPATH", raising=False)
    outcome = zoh("doctor")
    assert outcome.status == 0
    expected = (
        platform.python_version(),
        f"numpy {np.__version__}",
        os.environ["ZOH_CACHE"],
        "builds a trial library",
        "pct_nmpc",
        "openmodelica.org/download",
        "zoh libraries add Modelica",
        "zoh is ready.",
    )
    assert [each for each in expected if each not in outcome.out] == []


def test_omc_is_shown_with_its_version_and_libraries(zoh, stand_in, write, monkeypatch):
    program = stand_in.install("refuse")
    library = write("own/Buildings 11.0.0/package.mo", "package Buildings end Buildings;")
    monkeypatch.setenv("OPENMODELICALIBRARY", str(library.parents[1]))
    report = " ".join(zoh("doctor").out.split())
    assert f"omc 9.8.7, {program}" in report
    assert "Buildings" in report


def test_a_broken_omc_is_a_problem(doctor, stand_in):
    stand_in.install("broken")
    report = doctor("OpenModelica")
    assert "libOpenModelicaCompiler.so" in report
    assert "1 problem to mend" in report


def test_a_wrong_openmodelicahome_is_a_problem(doctor, monkeypatch, tmp_path):
    monkeypatch.setenv("OPENMODELICAHOME", str(tmp_path))
    assert "which has no bin/omc" in doctor("OpenModelica")


def test_a_choice_of_a_missing_compiler_is_a_problem(doctor, no_omc, monkeypatch):
    monkeypatch.setenv("ZOH_COMPILER", "openmodelica")
    assert "PROBLEM Modelica compiler OpenModelica is not installed" in doctor("Modelica compiler")


def test_a_missing_c_compiler_comes_with_a_way_to_get_one(doctor, monkeypatch):
    monkeypatch.setattr(toolchain, "find", lambda: None)
    assert "pip install ziglang" in doctor("C compiler")


@pytest.mark.skipif(os.name == "nt", reason="needs the program `false`")
def test_a_c_compiler_that_does_not_work_is_a_problem(doctor, monkeypatch):
    monkeypatch.setenv("CC", "false")
    assert doctor("C compiler").startswith("PROBLEM")


def test_a_missing_or_mismatched_library_comes_with_its_pip_command(doctor, monkeypatch):
    monkeypatch.setattr(metadata, "requires", lambda name: ["numpy==0.1", "zoh-absent>=2"])
    report = doctor("libraries")
    assert f'numpy is {np.__version__}, not 0.1. Run `pip install "numpy==0.1"`' in report
    assert 'zoh-absent is missing. Run `pip install "zoh-absent>=2"`' in report


def test_each_entry_of_modelicapath_is_looked_at(doctor, write, tmp_path, monkeypatch):
    write("libs/Pumps 2.1/package.mo", "package Pumps end Pumps;")
    monkeypatch.setenv("MODELICAPATH", f"{tmp_path / 'libs'}{os.pathsep}{tmp_path / 'gone'}")
    report = doctor("MODELICAPATH")
    assert "libs: Pumps" in report
    assert "gone does not exist" in report


def test_a_cache_that_cannot_be_written_is_a_problem(doctor, write, monkeypatch):
    monkeypatch.setenv("ZOH_CACHE", str(write("file", "") / "cache"))
    assert "the build cache cannot be written" in doctor("build cache")


def test_a_broken_plug_in_is_named_beside_those_that_work(doctor, write, tmp_path, monkeypatch):
    write("site/shaky-1.dist-info/METADATA", "Metadata-Version: 2.1\nName: shaky\nVersion: 1\n")
    write("site/shaky-1.dist-info/entry_points.txt", "[zoh.controllers]\nwobble = shaky:Law\n")
    write("site/shaky.py", "raise SystemExit('no licence')\n")
    monkeypatch.syspath_prepend(tmp_path / "site")
    report = doctor("controllers")
    assert "wobble cannot be loaded: SystemExit: no licence" in report
    assert "pid" in report
