"""Every type of variable goes in and comes out unchanged, or is refused."""

import math

import numpy as np
import pytest

from orchestrator.errors import InputError, RunError
from orchestrator.fmi import open_fmu
from tests.fmi.specimens import an_input, an_output, build, parameter, simulate, state, variable

ITEMS = '<Item name="off" value="0"/><Item name="slow" value="2"/><Item name="fast" value="7"/>'
TYPES = {
    2: f'<SimpleType name="Mode"><Enumeration>{ITEMS}</Enumeration></SimpleType>',
    3: f'<EnumerationType name="Mode">{ITEMS}</EnumerationType>',
}


@pytest.fixture(scope="module", params=[2, 3], ids=["fmi2", "fmi3"])
def mixed(request, tmp_path_factory):
    variables = [
        *state("x", 1),
        parameter("gain", 1, min=0, max=10),
        parameter("stages", 1, "Integer"),
        parameter("active", "false", "Boolean"),
        parameter("mode", 0, "Enumeration", symbol="chosen", declaredType="Mode"),
        parameter("label", "", "String"),
        parameter("overwritten", 1),
        *(parameter(f"a.b[{i},{j}]", 0, symbol=f"b{i}{j}") for i in (1, 2) for j in (1, 2)),
        parameter("'odd name, [é]'", 0, symbol="odd"),
        variable("twice", causality="calculatedParameter", variability="fixed"),
        variable("pi", variability="constant", start=3.14),
        an_input("gear", 0, "Integer"),
        an_input("open", "false", "Boolean"),
        an_input("u"),
        an_output("y", depends=("u", "gear", "open")),
        an_output("letters", "Integer"),
    ]
    path = build(
        tmp_path_factory.mktemp("mixed") / "mixed.fmu",
        variables,
        version=request.param,
        xml=f"<TypeDefinitions>{TYPES[request.param]}</TypeDefinitions>",
        equations="y = open ? gear + u : -1; letters = strlen(m->text); der_x = gain",
        start="overwritten = 1",
    )
    return open_fmu(path)


@pytest.mark.parametrize("interface", ["co-simulation", "model-exchange"])
def test_parameters_and_inputs_of_every_type_arrive(mixed, interface):
    given = {"x": 5, "gain": 2.5, "stages": 3.0, "active": True, "mode": "fast", "label": "né"}
    given |= {"a.b": np.array([[1, 2], [3, 4]]), "'odd name, [é]'": -1}
    wanted = {"x": 5, "der(x)": 2.5, "stages": 3, "active": 1, "mode": 7, "letters": 3}
    wanted |= {"a.b[1,2]": 2, "a.b[2,1]": 3, "'odd name, [é]'": -1}
    inputs = {"gear": lambda t: -2 * t, "u": lambda t: 0.25, "open": lambda t: t > 0}
    trace = simulate(
        mixed, 2, 1, parameters=given, inputs=inputs, outputs=[*wanted, "y"], interface=interface
    )
    assert {name: trace[name][0] for name in wanted} == wanted
    assert list(trace["y"]) == [-1, -1.75, -3.75]


def test_ports_tell_what_the_description_does(mixed):
    ports = mixed.ports
    assert (ports["gain"].minimum, ports["gain"].maximum, ports["gain"].start) == (0, 10, 1)
    assert ports["mode"].choices == (("off", 0), ("slow", 2), ("fast", 7))
    assert (ports["twice"].causality, ports["x"].state, ports["y"].state) == (
        "calculated",
        True,
        False,
    )
    assert ports["x"].feedthrough == set()
    assert ports["letters"].feedthrough == {"u", "gear", "open"}  # not declared


@pytest.mark.parametrize(
    ("values", "told"),
    [
        ({"gian": 1}, 'Did you mean "gain"'),
        ({"twice": 1}, "is calculated"),
        ({"y": 1}, "is calculated"),
        ({"pi": 3}, "is a constant"),
        ({"gain": 11}, "at most 10"),
        ({"gain": -1}, "at least 0"),
        ({"gain": math.nan}, "finite"),
        ({"gain": 10**400}, "finite"),
        ({"gain": "2"}, "takes a number"),
        ({"gain": True}, "takes a number"),
        ({"gain": [1, 2]}, "takes a number"),
        ({"stages": 0.5}, "whole number"),
        ({"stages": 2**31}, "at most 2147483647"),
        ({"active": 2}, "true or false"),
        ({"active": "false"}, "true or false"),
        ({"mode": 1}, r"off \(0\), slow \(2\), fast \(7\)"),
        ({"mode": "quick"}, "not a value"),
        ({"label": 3}, "takes text"),
        ({"a.b": [1, 2, 3, 4]}, "2 × 2"),
        ({"a.b": [[1, 2], [3, 4]], "a.b[1, 1]": 9}, "set it once"),
    ],
)
def test_a_value_that_would_be_ignored_or_mangled_is_refused(mixed, values, told):
    with pytest.raises(InputError, match=told):
        mixed.check_values(values)


def test_a_value_that_the_fmu_overwrites_is_refused(mixed):
    with pytest.raises(InputError, match=r'ignores the value 2\.0 for "overwritten"'):
        simulate(mixed, 1, 1, parameters={"overwritten": 2})


@pytest.mark.parametrize("name", ["gear", "open"])
def test_a_fraction_cannot_drive_a_discrete_input(mixed, name):
    with pytest.raises(RunError, match=rf'"{name}" takes .* not 0\.5'):
        simulate(mixed, 1, 1, inputs={name: lambda t: t / 2})


def test_text_cannot_be_recorded(mixed):
    with pytest.raises(InputError, match="is text"):
        simulate(mixed, 1, 1, outputs=["label"])


def test_every_width_holds_its_extremes_and_no_more(make):
    kinds = [f"{sign}Int{bits}" for sign in ("", "U") for bits in (8, 16, 32, 64)]
    limits = {kind: np.iinfo(kind.lower()) for kind in kinds} | {"Float32": np.finfo("float32")}
    fmu = make([an_input(f"in{kind}", 0, kind) for kind in limits], version=3)
    for kind, limit in limits.items():
        name, low, high = f"in{kind}", float(limit.min), float(limit.max)
        high = high / 2 if "64" in kind else high  # the specimen stores doubles
        trace = simulate(
            fmu, 1, 1, inputs={name: lambda t, ends=(low, high): ends[int(t)]}, outputs=[name]
        )
        assert list(trace[name]) == [low, high]
        with pytest.raises(InputError, match="at most"):
            fmu.check_values({name: high * 4})


def test_arrays_follow_their_structural_parameter_and_can_be_set_in_part(make):
    variables = [
        parameter("n", 2, "UInt64", "structuralParameter", max=8),
        parameter("weights", "1 2", length="n"),
        an_input("u", "5 6 7", length=3),
        an_output("y", length="n", depends=("u",)),
    ]
    fmu = make(
        variables, version=3, equations="for (int i = 0; i < n; i++) y[i] = weights[i] * u[i]"
    )
    assert [fmu.ports[f"u[{i}]"].start for i in (1, 2, 3)] == [5, 6, 7]
    assert fmu.ports["y[2]"].feedthrough == {"u[1]", "u[2]", "u[3]"}
    part = simulate(fmu, 1, 1, parameters={"weights[2]": 10}, inputs={"u[2]": lambda t: t})
    assert {name: column[1] for name, column in part.columns.items()} == {"y[1]": 5, "y[2]": 10}
    grown = simulate(fmu, 1, 1, parameters={"n": 3, "weights": [1, 1, 2]})
    assert [column[1] for column in grown.columns.values()] == [5, 6, 14]
    assert simulate(fmu, 1, 1, outputs=["y[2]"])["y[2]"][1] == 12
    with pytest.raises(InputError, match="size 3"):
        fmu.check_values({"n": 3, "weights": [1, 2]})
    with pytest.raises(InputError, match="at most 8"):
        fmu.check_values({"n": 9})
