"""What an FMU's archive holds, and `zoh build`."""

import shutil
import subprocess
import sys
from ctypes import c_double
from zipfile import ZipFile

import pytest
from fmpy import extract, read_model_description
from fmpy.validation import validate_fmu
from pytest import approx

from orchestrator.compilers import compile_fmu, compile_sources
from orchestrator.compilers.platforms import parse_platforms
from orchestrator.fmi import open_fmu
from orchestrator.sources import Source

HEATER = r"""
  parameter Real gain(unit = "K/W", min = 0, max = 9) = 2 "<b>Gain</b> */ \"é\" ??/ %s";
  parameter Real half = gain/2;
  parameter Real T0(unit = "degC") = 20;
  input Real power(unit = "kW", start = 1), bias, unused;
  input Boolean enabled(start = true);
  output Real T(unit = "degC", nominal = 100, start = T0, fixed = true), looped, steady = 4;
  output Boolean hot = power > 2;
  Real 'odd <name> */';
equation
  der(T) = if enabled then half*power - T else 0;
  looped^3 + looped = 'odd <name> */';
  'odd <name> */' = T + bias;
  assert(T < 900, "\"); exit(1); // %n é");
"""


@pytest.mark.parametrize("fmi", [2, 3])
@pytest.mark.parametrize("body", [HEATER, "parameter Real k = 1;"], ids=["full", "no equations"])
def test_validation_has_no_finding(source, body, fmi):
    assert validate_fmu(str(compile_fmu(source(body), fmi=fmi).path)) == []


@pytest.mark.parametrize("fmi", [2, 3])
def test_the_description_keeps_attributes_and_true_dependencies(source, fmi):
    description = read_model_description(compile_fmu(source(HEATER), fmi=fmi).path)
    variables = {each.name: each for each in description.modelVariables}
    gain, units = variables["gain"], {each.name: each for each in description.unitDefinitions}
    assert (gain.unit, *map(float, (gain.start, gain.min, gain.max))) == ("K/W", 2, 0, 9)
    assert gain.description == '<b>Gain</b> */ "é" ??/ %s'
    assert (variables["half"].causality, variables["T"].nominal) == ("calculatedParameter", "100.0")
    assert (units["kW"].baseUnit.factor, units["degC"].baseUnit.offset) == (1000, 273.15)

    def knowns(unknowns):
        return {u.variable.name: {known.name for known in u.dependencies} for u in unknowns}

    assert knowns(description.outputs) == {
        "T": {"T"},
        "looped": {"T", "bias"},
        "steady": set(),
        "hot": {"power"},
    }
    assert knowns(description.derivatives) == {"der(T)": {"T", "power", "enabled"}}
    assert knowns(description.initialUnknowns)["looped"] == {"T0", "bias"}


def test_the_page_and_the_notices_are_there_and_texts_stay_text(source):
    with ZipFile(compile_fmu(source(HEATER)).path) as archive:
        page = archive.read("documentation/index.html").decode()
        notices = archive.read("documentation/licenses/license.txt").decode()
    assert "&lt;b&gt;Gain" in page and "<b>" not in page
    assert "MIT No Attribution" in notices and "Modelica Association" in notices


def test_the_sources_alone_rebuild_the_binary(tmp_path):
    bare = tmp_path / "bare.fmu"
    whole = compile_fmu(Source(model="Plants.TwoTanks"), fmi=3).path
    with ZipFile(whole) as archive, ZipFile(bare, "w") as copy:
        for name in archive.namelist():
            if not name.startswith("binaries/"):
                copy.writestr(name, archive.read(name))
    tanks = open_fmu(bare, compile_sources).start(start_time=0, parameters={}, inputs={"F1": 15})
    tanks.finish_initialisation()
    tanks.check(tanks.stepper(c_double(0), c_double(500))())
    levels = (c_double * 1)()
    tanks.reader(["h1"], levels)()
    tanks.close()
    assert levels[0] == approx((15 / 3) ** 2)


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("readelf"), reason="needs readelf")
def test_the_binary_needs_only_libc_and_libm_and_shows_only_fmi(tmp_path):
    extract(compile_fmu(Source(model="Plants.TwoTanks")).path, tmp_path)
    binary = next(tmp_path.glob("binaries/*/*.so"))
    lines = subprocess.check_output(["readelf", "-dW", "--dyn-syms", binary], text=True).split("\n")
    assert {line.split("[")[1][:5] for line in lines if "NEEDED" in line} <= {"libc.", "libm."}
    shown = [line.split()[-1] for line in lines if " GLOBAL " in line and " UND " not in line]
    assert "fmi2DoStep" in shown and all(name.startswith(("fmi2", "_")) for name in shown)


@pytest.mark.parametrize(
    ("name", "meaning"),
    [
        ("windows", ["x86_64-windows"]),
        ("macOS", ["aarch64-darwin", "x86_64-darwin"]),
        ("linux-arm64", ["aarch64-linux"]),
        ("win32,x86_64-linux", ["x86-windows", "x86_64-linux"]),
    ],
)
def test_platforms_go_by_their_usual_names(name, meaning):
    assert list(map(str, parse_platforms([name]))) == meaning


def test_build_writes_an_fmu_says_by_which_compiler_and_replaces_its_own(zoh, tmp_path):
    target = tmp_path / "déjà vu" / "tanks.fmu"
    for fmi in (2, 3):
        done = zoh("build", "Plants.TwoTanks", "-o", target, "--fmi", fmi)
        assert (done.status, read_model_description(target).fmiVersion) == (0, f"{fmi}.0")
        assert "embedded compiler" in done.out
    assert list(target.parent.iterdir()) == [target]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["-o", "theirs.fmu"], "zoh did not write"),
        (["-o", "model.mo"], "not the name of an FMU"),
        (["--fmi", "1"], "Choose 2 or 3"),
        (["--platform", "windoze"], 'Did you mean "windows"'),
    ],
)
def test_build_refuses(zoh, write, arguments, words):
    theirs = write("theirs.fmu", "precious")
    done = zoh("build", "Plants.TwoTanks", *arguments)
    assert (done.status, theirs.read_text()) == (2, "precious")
    assert words in done.err
