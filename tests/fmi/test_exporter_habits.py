"""A lag with the habits of real exporters, one at a time, in whole studies."""

from itertools import count
from math import exp, pi, sin

import pytest
from pytest import approx

from orchestrator import InputError, RunError, Study
from orchestrator.fmi.instances.held_inputs import HeldInputs
from orchestrator.master import native_loop
from tests.fmi import specimens
from tests.fmi.specimens import an_input, an_output, parameter, variable

EXACT_STEP = "y = goal + (y - goal) * exp(-m->h)"
HABITS = {
    "none": {},
    "a get hides a set": {
        "step": "if (m->changed || !m->time) held = k * u + d; double goal = held;" + EXACT_STEP
    },
    "the first set wins": {"head": "#define SETS_A_STEP 2"},
    "needs a stop time": {"start": "REQUIRE(m->has_stop)"},
    "ends at the stop time": {
        "step": "if (m->time >= m->stop_time) return OK; double goal = k * u + d;" + EXACT_STEP
    },
    "needs its folder": {
        "head": "#include <sys/stat.h>",
        "defaults": "struct stat s; REQUIRE(!stat(m->resources + (VERSION == 2) * 7, &s))",
    },
    "the set-up loads defaults": {"head": "#define SET_UP m->v[3][0] = 1"},
}
JUMP = {"steps": [[0, 0], [1, 1]]}


@pytest.fixture
def lag(tmp_path):
    """Build dy/dt = k u + d - y, which does not declare what y depends on."""
    numbers = count()

    def build(more=(), unit=None, **options):
        units = {"unit": unit} if unit else {}
        variables = [
            an_input("u", **units),
            an_input("d"),
            an_output("y", **units),
            variable("k", causality="parameter", variability="tunable", start=1),
            variable("held"),
            *more,
        ]
        options = {"step": "double goal = k * u + d;" + EXACT_STEP, **options}
        path = tmp_path / f"lag{next(numbers)}.fmu"
        return specimens.build(path, variables, offers=("CoSimulation",), **options)

    return build


def run(fmu, inputs, stop=4, step=0.5, plant=(), **more):
    plants = {"p": {"source": fmu, **dict(plant)}}
    simulation = {"stop_time": stop, "step": step}
    return Study({"simulation": simulation, "plants": plants, "inputs": inputs, **more}).run()


@pytest.mark.parametrize("habit", HABITS)
def test_each_habit_gives_the_exact_result(lag, habit, version, monkeypatch, tmp_path):
    monkeypatch.setenv("ZOH_CACHE", str(tmp_path / "my cäche"))  # which a URI must encode
    fmu = lag(version=version, **HABITS[habit])
    opened = run(fmu, {"p.u": JUMP}, plant={"parameters": {"k": 2}})
    assert opened.frame["p.y"].iloc[-1] == approx(2 * (1 - exp(-3)), rel=1e-12)
    closed = run(
        fmu,
        {"p.d": {"sine": {"amplitude": 0.1, "period": 5}}},
        stop=10,
        loops={"l": {"measure": ["p.y"], "actuate": ["p.u"], "setpoints": {"p.y": 1}}},
        controllers={"pi": {"type": "pid", "kp": 1, "ti": 1}},
    )
    y = 0
    for row in closed.frame.to_dict("records"):
        assert row["p.y"] == approx(y, abs=1e-12)
        goal = row["p.u"] + 0.1 * sin(2 * pi * row["time"] / 5)
        y = goal + (y - goal) * exp(-0.5)
    assert closed.frame["p.y"][[2, 20]].tolist() == approx([0.219862, 0.965706], abs=1e-6)
    assert opened.record.warnings == closed.record.warnings == ()


def test_feedthrough_is_read_at_once_and_the_step_still_sees_the_input(lag):
    fmu = lag([an_output("z")], equations="z = y + 3 * u", **HABITS["a get hides a set"])
    frame = run(fmu, {"p.u": JUMP}).frame
    assert frame["p.z"][2] == 3
    assert frame["p.y"].iloc[-1] == approx(1 - exp(-3))


def test_an_fmu_that_takes_one_set_gets_a_move_through_another_plant(lag):
    gain = lag([an_output("z", depends=("u", "d"))], equations="z = 2 * u + d")
    plants = {"gain": {"source": gain}, "p": {"source": lag(**HABITS["the first set wins"])}}
    study = {
        "simulation": {"stop_time": 2, "step": 0.5},
        "plants": plants,
        "inputs": {"gain.d": {"ramps": [[0, 0], [2, 1]]}, "p.d": {"ramps": [[0, 0], [2, -1]]}},
        "connections": {"p.u": "gain.z"},
        "loops": {"l": {"measure": ["p.y"], "actuate": ["gain.u"]}},
    }
    with Study(study).start() as simulation:
        for move in (0, 0, 1, 1):
            simulation.step([move])
        assert simulation["p.y"] == approx(2 * (1 - exp(-1)))


def test_feedthrough_that_is_computed_only_in_the_step_is_flagged(lag):
    result = run(lag(step="y = 3 * u"), {"p.u": JUMP})
    assert "on y one step late" in result.record.warnings[0]
    assert not run(lag(step="y = 3 * u"), {"p.u": 1}).record.warnings


def test_event_mode_is_left_unused_where_the_fmu_does_without(lag):
    late = "double goal = m->event_mode ? 0 : u;" + EXACT_STEP
    fmu = lag(version=3, flags={"hasEventMode": "true"}, event="", step=late)
    assert run(fmu, {"p.u": JUMP}).frame["p.y"].iloc[-1] == approx(1 - exp(-3))


def test_time_may_be_counted_in_minutes(lag):
    fmu = lag([variable("t", causality="independent", unit="min")])
    assert run(fmu, {"p.u": 1}, 60, 6).frame["p.y"].iloc[-1] == approx(1 - exp(-1))


def test_a_tunable_parameter_follows_a_signal(lag, version):
    fmu, steps = lag(version=version), {"steps": [[2, 3]]}
    frame = run(fmu, {"p.u": 1, "p.k": steps}).frame
    assert frame["p.y"].iloc[-1] == approx(3 + (1 - exp(-2) - 3) * exp(-2))
    frame = run(fmu, {"p.k": steps}, plant={"parameters": {"k": 2}}).frame
    assert frame["p.k"].tolist() == [2] * 4 + [3] * 5
    with pytest.raises(InputError, match=r"Only \[inputs\]"):
        run(fmu, {}, connections={"p.k": "p.y"})


def test_gallons_of_one_name_are_converted_by_their_definitions(lag):
    def gallons(litres):
        base = f'<BaseUnit m="3" factor="{litres}e-3"/>'
        xml = f'<UnitDefinitions><Unit name="gal">{base}</Unit></UnitDefinitions>'
        return {"source": lag(unit="gal", xml=xml)}

    study = {
        "simulation": {"stop_time": 40, "step": 1},
        "plants": {"a": gallons(4.54609), "b": gallons(3.785411784)},
        "connections": {"b.u": "a.y"},
        "inputs": {"a.u": 1},
    }
    assert Study(study).run().frame["b.y"].iloc[-1] == approx(1.20095, abs=1e-5)


def test_an_input_may_be_driven_by_either_of_its_names(lag):
    fmu = lag(version=3)
    members = specimens.unpack(fmu)
    alias = b'<Alias name="valve"/></Float64>'
    xml = members["modelDescription.xml"].replace(b'start="0" />', b'start="0">' + alias, 1)
    specimens.pack(fmu, members | {"modelDescription.xml": xml})
    for name, other in (("u", "valve"), ("valve", "u")):
        frame = run(fmu, {f"p.{name}": JUMP}, plant={"record": [other]}).frame
        assert frame["p.y"].iloc[-1] == approx(1 - exp(-3))
        assert frame["p.u"].tolist() == frame["p.valve"].tolist() == [0, 0] + [1] * 7
    with pytest.raises(InputError, match="alias"):
        run(fmu, {"p.u": 1, "p.valve": 2})


@pytest.mark.parametrize("event_mode", [False, True])
def test_a_fixed_step_is_never_cut_short(lag, event_mode):
    fmu = lag(
        [an_output("z", depends=("u",))],
        version=3,
        flags={"canHandleVariableCommunicationStepSize": "false", "hasEventMode": "true"},
        event=f"m->next = m->time < 0.25 ? 0.25 : INFINITY; z = {'u' if event_mode else 0}",
        step="REQUIRE(m->h == 0.1); y += m->h",
    )
    result = run(fmu, {"p.u": {"steps": [[0.5, 1]]}}, 0.75, 0.1)
    assert result.frame[["time", "p.y"]].iloc[-1].tolist() == approx([0.7, 0.7])
    assert result.frame["p.z"][5] == event_mode
    assert "did not take the last 0.05 s" in " ".join(result.record.warnings)


def test_input_clocks_tick_on_their_period_and_on_a_rising_edge(tmp_path):
    clock = {"causality": "input", "type": "Clock"}
    variables = [
        variable("beat", intervalVariability="constant", intervalDecimal=0.4, **clock),
        variable("reset", intervalVariability="triggered", **clock),
        an_input("u"),
        an_output("total"),
    ]
    fmu = specimens.build(
        tmp_path / "clocked.fmu",
        variables,
        version=3,
        flags={"hasEventMode": "true"},
        event="if (beat) total += u; if (reset) total = 0; beat = reset = 0",
    )
    inputs = {"p.u": {"steps": [[0, 1], [2, 10]]}, "p.reset": {"steps": [[1, True]]}}
    for interface in ("co-simulation", "model-exchange"):
        frame = run(fmu, inputs, 2.5, plant={"interface": interface}).frame
        assert frame["p.total"].tolist() == [1, 2, 0, 1, 12, 22]


@pytest.mark.parametrize("closed", [False, True])
@pytest.mark.parametrize("end", ["", "m->stop = 1", "y = NAN", 'FAIL("dry")'])
def test_the_native_loop_gives_the_rows_and_failures_of_the_python_one(
    lag, monkeypatch, closed, end
):
    step = f"double goal = u + d; {EXACT_STEP}; if (m->time > 3) {{ {end}; }} return m->time == 1"
    members = specimens.unpack(fmu := lag(step=step))
    xml = members["modelDescription.xml"].replace(b'index="3"', b'index="3" dependencies=""')
    specimens.pack(fmu, members | {"modelDescription.xml": xml})
    loop = {
        "loops": {"l": {"measure": ["p.y"], "actuate": ["p.u"], "setpoints": {"p.y": JUMP}}},
        "controllers": {"pi": {"type": "pid", "kp": 1, "ti": 1}},
    }

    def outcome():
        try:
            result = run(
                fmu, {"p.d": {"value": 1, "noise": 0.1}}, 5.1, 0.125, **(loop if closed else {})
            )
        except RunError as error:
            result = error.result
        return result.frame.to_dict(), result.record.cause, result.record.warnings

    expected = outcome()
    monkeypatch.setattr(native_loop, "MIN_STEPS", 0)
    monkeypatch.delattr(HeldInputs, "set_last")  # which only the Python loop calls
    assert outcome() == expected
    assert "logged no reason" in " ".join(expected[2])


def test_an_array_that_a_structural_parameter_has_grown_is_driven_by_element(tmp_path):
    variables = [
        parameter("n", 1, "UInt64", causality="structuralParameter"),
        an_input("u", length="n"),
        an_output("y"),
    ]
    code = {"equations": "y = 0; for (int i = 0; i < n; i++) y += u[i]", "version": 3}
    fmu = specimens.build(tmp_path / "it.fmu", variables, offers=("CoSimulation",), **code)
    result = run(fmu, {"p.u[1]": 2, "p.u[3]": JUMP}, 1.5, plant={"parameters": {"n": 3}})
    assert (result.frame["p.y"].tolist(), result.record.warnings) == ([2, 2, 3, 3], ())
