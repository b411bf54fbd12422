"""Which parameters stay settable, and what the values of a study do."""

import pytest

from orchestrator.errors import InputError
from orchestrator.model import dynamics


def names(variables):
    return [each.name for each in variables]


def value(model, name):
    system = dynamics(model, [], [name])
    return float(system.observe(0, system.x_start, []))


# Each body gives y = 1 where p is 2, and y = 2 where p is 3; rumoca or zoh must know p to do so.
SHAPING = {
    "size": "parameter Integer p = 2; Real v[p - 1] = ones(p - 1); Real y = sum(v);",
    "size through others": (
        "parameter Real p = 2; parameter Integer n = integer(p) - 1;"
        "Real v[n] = ones(n); Real y = sum(v);"
    ),
    "range": "parameter Integer p = 2; Real y = sum(1 for i in 2:p);",
    "subscript": "parameter Integer p = 2; parameter Real v[3] = {0, 1, 2}; Real y = v[p];",
    "conditional component": (
        "connector In = input Real; connector Out = output Real; parameter Real p = 2;"
        "protected Out one = 1 if p < 2.5; Out two = 2 if p > 2.5; In y;"
        "equation connect(one, y); connect(two, y);"
    ),
    "if-equation": (
        "parameter Real p = 2; Real y(start = 2);"
        "equation if p < 2.5 then y = 1; else der(y) = 0; end if;"
    ),
    "final parameter": (
        "parameter Real p = 2; final parameter Boolean low = p < 2.5; Real y(start = 2);"
        "equation if low then y = 1; else der(y) = 0; end if;"
    ),
    "final Real": (
        "parameter Real p = 2; final parameter Real twice = 2*p; Real y;"
        "equation if twice < 5 then y = 1; else y = 2; end if;"
    ),
    "final in one instance": (
        "model Part parameter Real k = 1; Real y;"
        "equation if k < 2.5 then y = 1; else y = 2; end if; end Part;"
        "parameter Real p = 2; Part open, closed(final k = p); Real y = closed.y;"
    ),
    "fixed": (
        "parameter Real p = 2; Real x(start = 1); Real y(start = 2, fixed = p > 2.5);"
        "equation der(x) = 0; y + 1 = 2*x;"
    ),
    "vanishing coefficient": (
        "parameter Real p = 2; Real y(start = 2); equation (p - 2)*der(y) = 1 - y;"
    ),
    "input's start": "parameter Real p = 2; input Real y(start = p - 1);",
}


@pytest.mark.parametrize("use", SHAPING)
def test_parameter_that_shapes_the_equations_is_structural(read, use):
    model = read(SHAPING[use])
    assert model.variable("p").role == "structural"
    assert "p" not in names(model.parameters)
    assert value(model, "y") == 1
    assert value(read(SHAPING[use], {"p": 3}), "y") == 2


def test_other_parameters_of_any_type_stay_settable(read):
    model = read(
        "parameter Real k = 2; parameter Integer pumps = 3; parameter Boolean on = true;"
        "final parameter Real gain = k*pumps; Real y = if on then gain else -1;"
    )
    assert names(model.parameters) == ["k", "pumps", "on"]
    assert model.variable("gain").role == "parameter"
    assert value(model.with_values({"k": 5, "pumps": 2}), "y") == 10
    assert value(model.with_values({"on": False}), "y") == -1


ALL_KINDS = """
  type Mode = enumeration(off, on);
  parameter Mode mode = Mode.off;
  parameter Real a(min = 0) = 1;
  parameter Real b = 2*a;
  parameter Real c = 10*b;
  parameter Real pair[2] = {1, 2};
  parameter Real list[:] = {1};
  parameter Integer n = 1;
  final parameter Real closed = 1;
  input Real u(start = 0);
  Real y = c + pair*{100, 1000} + sum(list)*n*1e4 + u + (if mode == Mode.on then 0.5 else 0);
"""


@pytest.mark.parametrize(
    ("values", "expected"),
    [
        ({"a": 2, "u": 3}, 12143),
        ({"b": 5, "a": 2}, 12150),
        ({"pair": [3, 4], "pair[1]": 5}, 14520),
        ({"list": [1, 2, 3], "n": 2}, 122120),
        ({"mode": "on"}, 12120.5),
        ({"mode": 2}, 12120.5),
    ],
)
def test_values_act_as_modifiers(read, values, expected):
    assert value(read(ALL_KINDS, values), "y") == expected


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ({"pairs": 1}, 'Did you mean "pair'),
        ({"y": 1}, "no parameter"),
        ({"closed": 2}, "final"),
        ({"pair": [1, 2, 3]}, r'"pair" has the size \[2\]'),
        ({"a": -1}, "allows 0 to inf"),
        ({"a": float("nan")}, "finite"),
        ({"a": "1); Real z = (2"}, "of the type Real"),
        ({"n": 1.5}, "of the type Integer"),
        ({"mode": "of"}, 'Did you mean "off"'),
    ],
)
def test_value_that_does_not_fit_is_refused(read, values, message):
    with pytest.raises(InputError, match=message):
        read(ALL_KINDS, values)


def test_values_stand_in_for_missing_defaults(read):
    body = "parameter Integer n; parameter Real k; Real v[n] = fill(k, n); Real y = sum(v);"
    assert value(read(body, {"n": 3, "k": 2}), "y") == 6


def test_ports_are_the_top_level_inputs_outputs_and_connectors(read):
    model = read(
        """
          In feed(unit = "m^3/h", start = 2) "Feed, in \\"m³\\"";
          input Real table[2](start = {3, 4});
          Out level(unit = "%");
          Gain gain;
        equation
          connect(feed, gain.u);
          connect(gain.y, level);""",
        before="connector In = input Real; connector Out = output Real;"
        "block Gain In u; Out y = 5*u; end Gain;",
    )
    assert {each.name: each.start for each in model.inputs} == {
        "feed": 2,
        "table[1]": 3,
        "table[2]": 4,
    }
    assert [(each.name, each.unit) for each in model.outputs] == [("level", "%")]
    assert (model.inputs[0].unit, model.inputs[0].description) == ("m^3/h", 'Feed, in "m³"')
    assert value(model, "level") == 10


def test_enumeration_input_starts_at_its_first_literal(read):
    model = read("type Mode = enumeration(low, mid, high); input Mode mode;")
    assert [(each.start, each.minimum, each.maximum) for each in model.inputs] == [(1, 1, 3)]


def test_sum_of_thousands_of_terms_is_read(read):
    assert value(read(f"Real y = time + {' + '.join(['1.0'] * 3000)};"), "y") == 3000
