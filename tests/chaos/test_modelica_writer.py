"""What is written must read back as the same model."""

import casadi
import numpy as np
import pytest
from casadi import SX, vertcat
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator.errors import InputError
from orchestrator.model import Initial, Model, Variable, dynamics
from orchestrator.model.writer import write_modelica

T, P, U, X = (SX.sym(name) for name in "tpux")
UNARY = [
    lambda a: -a,
    lambda a: a**2,
    lambda a: a**3,
    lambda a: 2 * a,
    lambda a: 1 / (1 + a**2),
    lambda a: casadi.sqrt(1 + a**2),
    lambda a: (1 + a**2) ** -0.3,
    lambda a: casadi.log(2 + casadi.cos(a)),
    lambda a: casadi.floor(a + 0.123),
    casadi.sin,
    casadi.tanh,
    casadi.asinh,
    casadi.fabs,
    casadi.logic_not,
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (3 + casadi.sin(b)),
    lambda a, b: a < b + 0.123,
    lambda a, b: casadi.logic_or(a > 0.123, b <= -0.123),
    lambda a, b: casadi.if_else(casadi.logic_and(a > 0.123, b > -2.1), b, a),
    lambda a, b: casadi.if_else(a > 0.123, 0, b),
    casadi.fmin,
    casadi.fmax,
    casadi.hypot,
]
steps = st.tuples(st.sampled_from(UNARY + BINARY), st.integers(0, 99), st.integers(0, 99))


def model_of(rate, *outputs, start=P, **changes):
    parts = {
        "parameters": (Variable("p", P, 0.7),),
        "inputs": (Variable("u", U, -1.3),),
        "states": (Variable("x", X),),
        "defined": tuple(Variable(f"y{i}", y, role="output") for i, y in enumerate(outputs)),
    }
    return Model("M", T, derivatives=rate, initial=Initial(start), **parts | changes)


def behaviour(model, outputs):
    ode = dynamics(model, ["u", "p"], outputs)
    points = [(0.4, 1.9, [0.6, -0.8]), (2.2, -0.3, [-1.7, 2.6])]
    values = [vertcat(ode.derivatives(*at), ode.observe(*at)).elements() for at in points]
    return np.concatenate([ode.x_start, ode.u_start, *values])


@settings(max_examples=15)
@given(st.lists(steps, min_size=8, max_size=30))
def test_random_expressions_read_back_the_same(modelica, program):
    values = [T, P, U, X, SX(-2.5), SX(3)]
    for function, i, j in program:
        operands = values[-1 - i % len(values)], values[j % len(values)]
        values.append(function(*operands[: 1 + (function in BINARY)]))
    model = model_of(values[-1], *values[6:])
    names = [each.name for each in model.defined]
    again = modelica(write_modelica(model, "Written"))
    assert behaviour(again, names) == pytest.approx(behaviour(model, names), rel=1e-9, abs=1e-9)


def test_shared_and_deep_expressions_stay_small(modelica):
    """Written out in full, this would have 2^300 terms."""
    shared = deep = X
    for _ in range(300):
        shared = casadi.sin(shared) + 0.3 * casadi.cos(shared)
        deep = casadi.cos(deep + U)
    model = model_of(shared, deep)
    text = write_modelica(model, "Written")
    assert len(text) < 30_000
    assert behaviour(modelica(text), ["y0"]) == pytest.approx(behaviour(model, ["y0"]))


def test_a_part_lifted_out_of_a_branch_keeps_its_condition():
    logarithm = casadi.log(X)
    text = write_modelica(
        model_of(casadi.if_else(X > 0, logarithm + casadi.sin(logarithm), 1)), "W"
    )
    assert "v1 = if noEvent(x > 0) then log(x) else 0;" in text


def test_loops_initial_equations_events_and_arrays_read_back_the_same(modelica, simulate):
    text = """
    model M
      parameter Real k[2, 2] = {{1, 0.5}, {0.2, 2}};
      parameter Boolean driven = true;
      input Real u[2](start = {1, 2});
      Real x[2](start = {1, 1});
      output Real z(start = 1);
    initial equation
      der(x[1]) = 0;
      x[2] = u[2]*exp(-x[1]) + sin(u[2]*exp(-x[1]));
    equation
      z + z^3 = x[1] + x[2];
      der(x[1]) = u[1] - k[1, 1]*x[1]^3 - k[1, 2]*z;
      der(x[2]) = (if driven and time > 1 then u[2] else 0) - k[2, 2]*x[2];
    end M;
    """
    model = modelica(text)
    again = modelica(write_modelica(model, "Written"))
    assert [each.name for each in again.inputs] == ["u[1]", "u[2]"]
    assert len(again.events.relations) == 1
    changes = {"k[1,2]": 0.8, "u[2]": 3}
    expected = simulate(model, ["x[1]", "x[2]", "z"], [0, 2], **changes)
    assert simulate(again, ["x_1", "x_2", "z"], [0, 2], **changes) == pytest.approx(expected)


def test_inputs_keep_their_names_and_pulses_their_events(modelica):
    names = ["u", "bus.rate", "bus.deep.v[1]", "bus.deep.v[2]", "'my input'"]
    inputs = tuple(Variable(name, SX.sym("u"), i + 1.0) for i, name in enumerate(names))
    pulse = T - 10 * casadi.floor(T / 10) < 0.01
    rate = pulse * sum(each.value**2 for each in inputs)
    text = write_modelica(model_of(rate, inputs=inputs), "Written")
    again = modelica(text)
    assert {each.name: each.start for each in again.inputs} == {e.name: e.start for e in inputs}
    assert dynamics(again, [], []).derivatives(20.005, 0, []) == 55
    assert "noEvent" not in text


def test_names_and_descriptions_stay_inert(modelica):
    nasty = 'a "quote" \\ ; end M; /* é\nnext'
    defined = (
        Variable("wall.T[2]", X + 1, role="output", description=nasty, unit='m"'),
        Variable("wall_T_2", X + 2, role="output"),
        Variable("end", X + 3, role="output"),
        Variable("v1", X + 4, role="output"),
    )
    model = model_of(casadi.exp(X) * casadi.sin(casadi.exp(X)), defined=defined)
    again = modelica(write_modelica(model, "Written", notes=["one\nReal two;"]))
    written = ["wall_T_2_", "wall_T_2", "end_", "v1"]
    assert behaviour(again, written) == pytest.approx(behaviour(model, [e.name for e in defined]))
    assert again.variable("wall_T_2_").description == nasty.replace("\n", " ")
    assert "two" not in again.variables


def test_what_modelica_cannot_say_is_refused():
    with pytest.raises(InputError, match="standard Modelica does not have"):
        write_modelica(model_of(casadi.erfinv(X)), "W")
    with pytest.raises(InputError, match="cannot be the name"):
        write_modelica(model_of(X), "two-tanks")


@pytest.mark.parametrize(
    ("condition", "expected"),
    [
        (casadi.logic_and(casadi.floor(T) != 2, X > 0.5), [0, 0, 0]),
        (casadi.logic_or(casadi.logic_not(casadi.floor(T) == 2), X > 0.5), [1, 0, 1]),
    ],
)
def test_an_equality_keeps_its_brackets_inside_other_logic(modelica, condition, expected):
    again = dynamics(modelica(write_modelica(model_of(condition), "Written")), [], [])
    assert [float(again.derivatives(time, 0, [])) for time in (1.5, 2.5, 3.5)] == expected
