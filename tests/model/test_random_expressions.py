"""Random expressions, compiled into an FMU, against the same expressions in Python."""

import math
import random

import fmpy
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.compilers import compile_fmu
from orchestrator.sources import Source

# Modelica, and the same in Python. Every form has a value for all arguments.
FORMS = [
    ("({} + {})", lambda a, b: a + b),
    ("({} - {} - {})", lambda a, b, c: a - b - c),
    ("(-{}^2 + {}*{})", lambda a, b, c: -(a**2) + b * c),
    ("({}/(1 + {}^2)/2)", lambda a, b: a / (1 + b**2) / 2),
    ("((2 + sin({}))^cos({}))", lambda a, b: (2 + math.sin(a)) ** math.cos(b)),
    ("sqrt(abs({}) + 1)", lambda a: math.sqrt(abs(a) + 1)),
    ("log(1 + exp(tanh({})))", lambda a: math.log(1 + math.exp(math.tanh(a)))),
    ("atan2({}, 1 + abs({}))", lambda a, b: math.atan2(a, 1 + abs(b))),
    ("min({}, max({}, {}))", lambda a, b, c: min(a, max(b, c))),
    ("mod({}, 0.731)", lambda a: a % 0.731),
    ("noEvent(rem({}, 0.613))", lambda a: math.fmod(a, 0.613)),
    ("(if {} > 0.317 then {} else {})", lambda a, b, c: b if a > 0.317 else c),
    (
        "(if not {} <= 0.123 and {} < 0.911 or flag then {} else 2)",
        lambda a, b, c: c if not a <= 0.123 and b < 0.911 else 2,
    ),
    ("({{1.0*{}, 2}}*[1, 2; 3, 4]*{{1, 1.0*{}}})", lambda a, b: a + 6 + (2 * a + 8) * b),
    ("mix({}, b = {})", lambda a, b: 3 * a - b if a < b else a * b),
]
MIX = """function mix input Real a; input Real b; output Real y;
algorithm y := a*b; if a < b then y := 3*a - b; end if; end mix;
"""
# Ways to write y = e.
ARRANGEMENTS = ["{y} = {e}", "{e} = {y}", "0 = 3*{y} - 3*{e}", "{y}/k - {e}/k = 0"]


def expression(dice, leaves, depth):
    """Return a random expression as Modelica, and its value."""
    if not depth:
        return dice.choice(leaves)
    text, function = dice.choice(FORMS)
    parts = [expression(dice, leaves, dice.randrange(depth)) for _ in range(text.count("{}"))]
    return text.format(*(part[0] for part in parts)), function(*(part[1] for part in parts))


@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_compiled_expressions_agree_with_python(tmp_path_factory, seed):
    dice = random.Random(seed)
    k, u = dice.uniform(0.5, 2), dice.uniform(-2, 2)
    leaves = [("k", k), ("u", u), ("time", 0.77), ("x", 0.77 * u), ("3", 3), ("1.5e-1", 0.15)]
    equations, expected = [], {}
    for i in range(40):
        text, expected[f"y{i}"] = expression(dice, leaves, 3)
        equations.append(dice.choice(ARRANGEMENTS).format(y=f"y{i}", e=text))
        leaves.append((f"tanh(y{i})", math.tanh(expected[f"y{i}"])))
    dice.shuffle(equations)
    file = tmp_path_factory.mktemp("random") / "Random.mo"
    file.write_text(
        f"{MIX}model Random parameter Real k = 1; parameter Boolean flag = false; input Real u;\n"
        f"Real x; output Real {', '.join(expected)};\n"
        "equation der(x) = u;\n" + ";\n".join(equations) + ";\nend Random;"
    )
    fmu = str(compile_fmu(Source(file, "Random")).path)
    values = {"k": k, "u": u}
    last = fmpy.simulate_fmu(fmu, stop_time=0.77, output_interval=0.77, start_values=values)[-1]
    assert {name: last[name] for name in expected} == pytest.approx(expected, rel=1e-9, abs=1e-9)
