"""What zoh writes for omc, and when it builds anew. No omc takes part."""

from math import inf, nan

import numpy as np
import pytest

from orchestrator.compilers import openmodelica
from orchestrator.compilers.openmodelica.diagnostics import failure, parse_messages, warnings_in
from orchestrator.compilers.openmodelica.modifiers import modifiers
from orchestrator.compilers.openmodelica.parameters import behind_attributes, has_calculated_start
from orchestrator.errors import InputError, RunError
from orchestrator.sources import Source


def test_values_become_modelica_literals():
    values = {"n": 3.0, "a.on": True, "m": np.array([[1, 2.5], [1e-300, 3e20]]), "'x y'": "é"}
    assert modifiers(values) == (
        "n = 3, a.on = true, m = {{1, 2.5}, {1e-300, 3e+20}}, 'x y' = \"é\""
    )


def test_text_cannot_leave_its_string():
    assert modifiers({"s": '\\"); system("x'}) == r's = "\\\"); system(\"x"'


@pytest.mark.parametrize("name", ["k = 1, j", "k); end M; //", "", "a..b", "a.", "'a' b", "k\n"])
def test_a_name_that_is_more_than_a_name_is_refused(name):
    with pytest.raises(InputError, match="is not a Modelica name"):
        modifiers({name: 1})


@pytest.mark.parametrize("value", [nan, -inf, 10**400, None, {"a": 1}, [1, nan], "a\0"])
def test_a_value_that_modelica_cannot_hold_is_refused_by_name(value):
    with pytest.raises(InputError, match=r"^k: "):
        modifiers({"k": value})


def test_one_element_cannot_be_built_in():
    with pytest.raises(InputError, match=r'Give the whole array, as "tank.area" = '):
        modifiers({"tank[2].area": 1})


def test_the_parameters_behind_start_values_and_bounds_are_traced():
    listing = """class I
  parameter Real base = 1.0 "not (k)";
  parameter Real scale = 2.0 * base;
  parameter Real k = 1.0;
  parameter Real top = 3.0;
  parameter Real a.share[1] = 1.0;
  parameter Real h(min = 0.0, max = top) = k "level";
  input Real u(unit = "k)", start = scale * a.share[1]) "flow k";
  Real x(start = k);
end I;"""
    assert behind_attributes(listing) == {"base", "scale", "top", "a.share[1]"}


@pytest.mark.parametrize(
    ("attributes", "calculated"),
    [
        ("start = 2.0, max = twice", False),
        ('unit = "m", start = base', False),
        ("start = twice, nominal = 1.0", True),
        ("start = max(base, 1.0)", True),
    ],
)
def test_a_start_value_that_omc_must_calculate_is_noticed(attributes, calculated):
    listing = f"""class I
  parameter Real base = 1.0;
  parameter Real twice = 2.0 * base;
  input Real u({attributes}) "flow";
end I;"""
    assert has_calculated_start(listing) == calculated


def test_a_long_build_log_keeps_its_end():
    log = "".join(f"compiling {number}\n" for number in range(5000))
    error = failure(parse_messages(f"Error: Error building simulator.\n{log}no such header"), "M")
    assert isinstance(error, RunError)
    assert "no such header" in str(error)
    assert len(str(error).splitlines()) < 30


def test_warnings_are_passed_on_once_with_their_place():
    said = (
        "Warning: The initial conditions are not fully specified. For more information...\n"
        + "[/a b/M.mo:3:5-3:9:writable] Warning: Parameter k has no value.\n" * 2
        + "Notification: Loaded.\n"
    )
    told = [str(each) for each in warnings_in(parse_messages(said))]
    assert told == ["warning: /a b/M.mo:3:5: OpenModelica: Parameter k has no value."]


@pytest.mark.parametrize(
    ("name", "matters"),
    [
        ("P/Resources/Include/f.c", True),
        ("P/data/table 1.txt", True),
        ("own/Lib 1.0/Part.mo", True),
        ("P/Resources/Images/icon.png", False),
        ("P/results/results.csv", False),
    ],
)
def test_the_cache_sees_the_files_that_omc_builds_in(write, tmp_path, monkeypatch, name, matters):
    monkeypatch.setenv("OPENMODELICALIBRARY", str(tmp_path / "own"))
    text = 'package P model M parameter String s = "modelica://P/data/table%201.txt"; end M; end P;'
    source = Source(write("P/package.mo", text).parent, "P.M")
    write(name, "old")
    before = openmodelica.library_stamp(source)
    write(name, "newer")
    assert (openmodelica.library_stamp(source) != before) == matters
