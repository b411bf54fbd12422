"""Refusals, failures and warnings that take a compiled plant to find."""

import pytest

from orchestrator import InputError, RunError, Study, load_study


@pytest.mark.parametrize(
    ("key", "value", "words"),
    [
        ("loops.level.measure", ["tanks.h2", "tanks.h11"], ["loops.level.measure", '"tanks.h1"']),
        ("loops.level.period", 0.7, ["loops.level.period", "multiple"]),
        ("plants.tanks.parameters.k22", 1, ["plants.tanks", '"k2"']),
        ("plants.tanks.actual.K3", 1, ["plants.tanks", '"k3"']),
        ("plants.tanks.actual.k3", "wide", ["plants.tanks", "k3"]),
        ("plants.tanks.actual.h1", 1, ["plants.tanks", "h1"]),
        ("plants.tanks.model", "Plants.TwoTank", ["plants.tanks", "Plants.TwoTanks"]),
        ("plants.tanks.record", ["z*"], ["plants.tanks.record", "matches no variable"]),
        ("plants.tanks.step", 0.3, ["plants.tanks.step", "whole"]),
        ("plants.tanks.step", 1, ["loops.level.period", "multiple of 1"]),
        ("inputs.tanks.F_exta", 1, ["inputs", '"tanks.F_extra"']),
        ("inputs.tanks.F_extra", {"valeu": 1}, ["inputs.tanks.F_extra.valeu", '"value"']),
        ("inputs.tanks.h1", 1, ["an output, not an input"]),
        ("inputs.tanks.F_extra", {"file": "gone.csv", "column": "q"}, ["gone.csv"]),
        ("connections.tanks.h1", "tanks.F_extra", ["wrong way round"]),
        ("uncertain.tanks.h1", "uniform(1, 2)", ["not a Real parameter"]),
        ("controllers", {}, ["loops.level", "no controller"]),
    ],
)
def test_names_are_checked_against_the_plant(pi_study, key, value, words):
    with pytest.raises(InputError) as refusal:
        load_study(pi_study(), {key: value}).run()
    assert all(word in str(refusal.value) for word in ["study.toml", *words]), refusal.value


def run(write, equations):
    text = f"model M output Real x(start = 1, fixed = true); equation {equations} end M;"
    plants = {"p": {"source": write("M.mo", text)}}
    return Study({"simulation": {"stop_time": 2, "step": 0.3}, "plants": plants}).run()


@pytest.mark.parametrize(
    ("equations", "words"),
    [("der(x) = x^2;", ""), ('der(x) = 1; assert(x < 2, "too full");', "too full")],
)
def test_a_plant_that_diverges_or_asserts_keeps_its_rows(write, equations, words):
    with pytest.raises(RunError, match=f'(?s)t = 0.9, plant "p".*{words}') as failure:
        run(write, equations)
    assert failure.value.result.frame["time"].tolist() == pytest.approx([0, 0.3, 0.6, 0.9])


def test_an_unbalanced_model_is_refused(write):
    with pytest.raises(InputError, match=r"M\.mo.*equation"):
        run(write, "der(x) = 1; x = time;")


def test_an_input_takes_its_start_value_from_parameters(pi_study):
    study = load_study(pi_study(), {"plants.tanks.parameters.F1": 10})
    assert study.run().frame["tanks.F1"][0] == study.task().u_start[0] == 10


def test_doubtful_signals_are_warned_of(pi_study, write):
    write("feed.csv", "time,q [l/min]\n1000,1\n")
    changes = {
        "inputs.tanks.F_extra": {"file": "feed.csv", "column": "q"},
        "loops.level.setpoints.tanks.h2": {"steps": [[5, 11]]},
    }
    warnings = load_study(pi_study(), changes).run().record.warnings
    phrases = ("after the run has ended", "l/min", "begins at t = 5")
    assert all(phrase in text for phrase, text in zip(phrases, warnings, strict=True))


@pytest.fixture
def arrays(write):
    text = """
    model M
      parameter Real a[2, 2] = {{0, 0}, {0, 0}};
      input Real u[2];
      output Real y[2] = a*u;
    end M;
    """

    def build(more=(), **plant):
        plants = {"p": {"source": write("M.mo", text), **plant}}
        return Study({"simulation": {"stop_time": 1, "step": 1}, "plants": plants, **dict(more)})

    return build


@pytest.mark.parametrize(
    ("parameters", "actual"),
    [
        ({"a": [[1, 2], [3, 4]], "u": [1, 10]}, {}),
        ({"a": [[1, 2], [0, 4]], "u": [1, 0]}, {"a[2,1]": 3, "u[2]": 10}),
        ({"a[1,1]": 9, "u[1]": 9}, {"a": [[1, 2], [3, 4]], "u": [1, 10]}),
        ({"a[2, 1]": 3, "a": [[1, 2], [0, 4]], "u[1]": 1, "u[ 2 ]": 10}, {}),
    ],
)
def test_arrays_are_set_whole_or_by_element_and_actual_wins(arrays, parameters, actual):
    frame = arrays(parameters=parameters, actual=actual).run().frame
    assert frame[["p.y[1]", "p.y[2]"]].iloc[0].tolist() == [21, 43]


def test_an_array_as_a_signal_or_an_element_past_its_end_is_refused(arrays):
    with pytest.raises(InputError, match=r'(?s)is an array.*"p\.u\[1\]"'):
        arrays({"inputs": {"p.u": 1}}).run()
    with pytest.raises(InputError, match=r"u\[3\]"):
        arrays(parameters={"u": [1, 2], "u[3]": 1}).run()


def test_an_enumeration_input_starts_at_a_named_literal(write):
    text = (
        "model M type Gear = enumeration(low, high); input Gear gear;"
        " output Real y = if gear == Gear.high then 7 else 0; end M;"
    )
    plants = {"p": {"source": write("M.mo", text), "parameters": {"gear": "high"}}}
    frame = Study({"simulation": {"stop_time": 1, "step": 1}, "plants": plants}).run().frame
    assert frame[["p.gear", "p.y"]].iloc[0].tolist() == [2, 7]


def test_actual_does_not_reach_the_task_through_an_inputs_start_value(write):
    text = "model M parameter Real u0 = 1; input Real u(start = u0); output Real y = u; end M;"
    study = Study(
        {
            "simulation": {"stop_time": 1, "step": 1},
            "plants": {"p": {"source": write("M.mo", text), "actual": {"u0": 5}}},
            "loops": {"l": {"measure": ["p.y"], "actuate": ["p.u"]}},
        }
    )
    with study.start() as simulation:
        assert (simulation["p.y"], simulation.task.u_start[0]) == (5, 1)
