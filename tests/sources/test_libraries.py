"""`zoh libraries`, versions, and the units that need no library."""

import shutil
import subprocess

import pytest

from orchestrator.compilers import load_model
from orchestrator.errors import InputError
from orchestrator.sources import Source

BOTH = ["embedded", pytest.param("openmodelica", marks=pytest.mark.openmodelica)]


@pytest.fixture(autouse=True)
def _no_libraries(tmp_path, monkeypatch):
    monkeypatch.setenv("ZOH_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("MODELICAPATH", raising=False)


@pytest.fixture
def repository(write, tmp_path):
    """A git repository of the library Rates, with the tags v1.0.0 and 2.0.0."""
    git = ["git", "-C", tmp_path / "repo", "-c", "user.name=zoh", "-c", "user.email=zoh@localhost"]
    for tag, k in (("v1.0.0", 1), ("2.0.0", 5)):
        about = f'uses(Other(version = "7")), version = "{tag.lstrip("v")}"'
        write("repo/Rates/package.mo", f"package Rates annotation({about}); end Rates;")
        write("repo/Rates/Data.mo", f"within Rates; package Data constant Real k = {k}; end Data;")
        for words in (["init"], ["add", "."], ["commit", "-m", tag], ["tag", tag]):
            subprocess.run([*git, *words], check=True, capture_output=True)
    return tmp_path / "repo"


def rate(write, uses="", compiler="embedded"):
    text = f"model M parameter Real k = Rates.Data.k; annotation({uses}); end M;"
    return load_model(Source(write("M.mo", text)), compiler=compiler).variable("k").start


@pytest.mark.parametrize("compiler", BOTH)
def test_a_model_gets_the_version_that_it_uses_or_else_the_latest(zoh, write, repository, compiler):
    with pytest.raises(InputError, match=r"zoh libraries add Rates@1\.0\.0 --from URL"):
        rate(write, 'uses(Rates(version = "1.0.0"))', compiler)
    assert "add Other@7" in zoh("libraries", "add", "Rates@1.0.0", "--from", repository).out
    assert zoh("libraries", "add", "Rates", "--from", repository.as_uri()).status == 0
    listed = [line.split()[:2] for line in zoh("libraries").out.splitlines()]
    assert [each[1] for each in listed if each[0] == "Rates"] == ["2.0.0", "1.0.0"]
    assert rate(write, 'uses(Rates(version = "1.0.0"))', compiler) == 1
    assert rate(write, compiler=compiler) == 5


@pytest.mark.parametrize("kind", ["zip", "gztar"])
def test_an_archive_is_added_and_may_be_added_again(zoh, write, repository, tmp_path, kind):
    archive = shutil.make_archive(tmp_path / "a", kind, tmp_path, "repo/Rates")
    for _ in range(2):
        assert zoh("libraries", "add", "Rates", "--from", archive).status == 0
    assert rate(write) == 5


@pytest.mark.parametrize(
    ("named", "origin", "expected"),
    [
        ("Rates@3.0", "repo", "It has 2.0.0"),
        ("Ratse", "repo", "It has: Rates"),
        ("Rates", "nowhere", "git says"),
        ("Rates", "repo/Rates/Data.mo", "cannot be added"),
        ("../Rates", "repo", "not a library's name"),
    ],
)
def test_what_cannot_be_added_changes_nothing(zoh, repository, tmp_path, named, origin, expected):
    outcome = zoh("libraries", "add", named, "--from", origin)
    assert outcome.status
    assert expected in outcome.err
    assert list(tmp_path.glob("home/libraries/*/")) == []


def test_the_standard_library_brings_its_companions(zoh, write, tmp_path):
    for file in ("Modelica/package.mo", "ModelicaServices/package.mo", "Complex.mo", "Test.mo"):
        name = file.removesuffix(".mo").removesuffix("/package")
        write(f"msl/{file}", f'package {name} annotation(version = "4.1.0"); end {name};')
    assert zoh("libraries", "add", "Modelica", "--from", "msl").status == 0
    added = sorted(each.name for each in tmp_path.glob("home/libraries/[A-Z]*"))
    assert added == ["Complex 4.1.0.mo", "Modelica 4.1.0", "ModelicaServices 4.1.0"]


@pytest.mark.parametrize("compiler", BOTH)
def test_units_and_constants_need_no_library_and_the_rest_says_how_to_add_it(write, compiler):
    text = """model First
      import Modelica.Units.SI;
      parameter SI.Length r = 2;
      parameter Modelica.SIunits.Area A = Modelica.Constants.pi*r^2;
      parameter SI.Temperature T = Modelica.Units.Conversions.from_degC(20);
      output SI.TemperatureDifference rise = time;
    end First;"""
    model = load_model(Source(write("First.mo", text)), compiler=compiler)
    area, rise = model.variable("A"), model.variable("rise")
    assert (area.start, area.unit) == (pytest.approx(12.566370614), "m2")
    assert (model.variable("T").start, model.variable("T").difference) == (293.15, False)
    assert (rise.unit, rise.difference, model.unchecked) == ("K", True, "")
    file = write("More.mo", "model More Modelica.Blocks.Sources.Step s; end More;")
    with pytest.raises(InputError, match="`zoh libraries add Modelica`"):
        load_model(Source(file), compiler=compiler)
