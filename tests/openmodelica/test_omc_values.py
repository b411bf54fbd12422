"""What zoh writes for omc, and when it builds anew. No omc takes part."""

from math import inf, nan

import numpy as np
import pytest

from orchestrator.compilers import openmodelica
from orchestrator.compilers.openmodelica import declarations
from orchestrator.compilers.openmodelica.diagnostics import failure, parse_messages, warnings_in
from orchestrator.compilers.openmodelica.modifiers import modifiers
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


def test_the_parameters_behind_an_inputs_start_and_bounds_are_traced():
    text = """package 'I' model 'I'
      parameter Real 'base' = 1.0 "not (k)";
      parameter Real 'scale' = 2.0 * 'base';
      parameter Real 'k' = 1.0;
      parameter Real 'top' = 3.0;
      parameter Real 'a.share[1]' = 0.25;
      input Real 'u'(unit = "k)", start = 'scale' * 'a.share[1]', max = 'top') "flow k";
      Real 'x'(start = 'k');
    end 'I'; end 'I';"""
    flat = declarations.read_declarations(text, "I")
    assert declarations.behind_attributes(flat) == {"base", "scale", "top", "a.share[1]"}
    assert declarations.input_starts(flat) == {"u": 0.5}


def test_a_long_build_log_keeps_its_end():
    log = "".join(f"compiling {number}\n" for number in range(5000))
    messages = parse_messages(f"Error: Error building simulator.\n{log}no such header")
    error = failure(messages, Source(model="Plants.TwoTanks").find())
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
    assert told == ["/a b/M.mo:3:5: OpenModelica: Parameter k has no value."]


@pytest.mark.parametrize(
    ("name", "matters"),
    [
        ("P/Resources/Include/f.c", True),
        ("P/data/table 1.txt", True),
        ("P/beside.csv", True),
        ("P/Resources/Images/icon.png", False),
        ("P/results/results.csv", False),
    ],
)
def test_the_cache_sees_the_files_that_omc_builds_in(write, name, matters):
    strings = 's = "modelica://P/data/table%201.txt", t = "beside.csv"'
    text = f"package P model M parameter String {strings}; end M; end P;"
    source = Source(write("P/package.mo", text).parent, "P.M")
    write(name, "old")
    before = openmodelica.library_stamp(source.find(), {})
    write(name, "newer")
    assert (openmodelica.library_stamp(source.find(), {}) != before) == matters
