"""The reader of Base Modelica, on texts as OpenModelica writes them. No omc takes part."""

import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.model import dynamics
from orchestrator.model.base import parse
from orchestrator.model.formulas import expression_value
from orchestrator.model.reading import model_of, translating

TEXT = """//! base 0.1.0
package 'M'
  function 'P.\\'constructor\\'.of' "Its output's modifiers are lost"
    input Real 're';
    input Real 'im' = 0.5;
    output 'P' 'result';
  algorithm
    annotation(Inline = true);
  end 'P.\\'constructor\\'.of';

  function 'split'
    input Real[:] 'v'(unit = fill("m", size('v', 1)));
    output Real 'low';
    output Real 'high';
    Integer 'n' = size('v', 1);
  algorithm
    'low' := min('v');
    for 'i' in 1:'n' loop
      'high' := if 'i' == 1 then 'v'[1] else max('high', 'v'['i']);
    end for;
  end 'split';

  record 'P'
    Real 're';
    Real 'im';
  end 'P';

  type 'Side' = enumeration('left', 'right');

  model 'M' "A test"
    parameter Real 'a[1]'(min = -1.0) = 3.0 "First";
    parameter Real 'a[2]' = 2.0 * 'a[1]' annotation(Evaluate = false);
    parameter 'Side' 'side' = 'Side'.'right';
    input Real 'u'(start = 1.0);
    Real 'p.re';
    Real 'p.im';
    Integer 'pick';
    Real 'low';
    Real 'x'(fixed = true, start = 2.0, stateSelect = StateSelect.prefer);
    output Real 'y';
  equation
    'p' = 'P.\\'constructor\\'.of'('u');
    ('low', _) = 'split'({'a[1]', 'p.im', 'a[2]'});
    'pick' = if 'side' == 'Side'.'right' then 2 else 1;
    if 'u' > 0.0 then
      der('x') = -'x' ^ 2.0;
      'y' = 'a['pick']' + 'low';
    elseif true then
      'y' = 0.0;
      der('x') = 'p.re';
    end if;
    assert('x' < 9.0, "x is " + String('x'), AssertionLevel.error);
  end 'M';
end 'M';
"""
WORDS = re.findall(r"'(?:[^'\\]|\\.)*'|\"[^\"]*\"|[\w.]+|[:<>=]=|\S|\n", TEXT.partition("\n")[2])


def read(text):
    with translating("M"):
        return model_of(parse(text, "M"), {}, set())


def test_a_text_with_omcs_quirks_gives_its_model():
    system = dynamics(read(TEXT), ["u", "a[1]"], ["y"])
    assert list(system.x_start) == [2]
    assert [float(system.derivatives(0, 3, [u, 3])) for u in (1, -4)] == [-9, -4]
    assert float(system.observe(0, 3, [1, 0.25])) == 0.5 + 0.25


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", -4),
        ("2 - 3 - 4", -5),
        ("24/4/3*2", 4),
        ("2*3^2 + .5e1", 23),
        ("if not 1 > 2 and 2 > 3 or false then 1 elseif true then 2 else 3", 2),
        ("sum(i*j for i in 1:2:5, j in {1, 10})", 99),
        ("{1, 1}*[1, 2; 3, 4]*{1, 0}", 4),
    ],
)
def test_operators_bind_as_the_language_says(text, value):
    assert float(expression_value(text, lambda name: 0.0)) == value


@pytest.mark.parametrize("text", ["2^3^2", "1 < 2 < 3", "(" * 300 + "1" + ")" * 300, '"open'])
def test_what_the_grammar_forbids_is_refused(text):
    with pytest.raises(InputError):
        expression_value(text, lambda name: 0.0)


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(["", *WORDS])), max_size=3)
)
def test_a_damaged_text_gives_a_model_or_a_refusal(changes):
    words = list(WORDS)
    for at, word in changes:
        words[at] = word
    try:
        assert read(" ".join(words)).name == "M"
    except InputError as error:
        assert error.cause
