"""What the controllers are told that a plant is."""

import numpy as np
import pytest

from orchestrator import InputError, load_study
from orchestrator.analysis import LinearModel
from orchestrator.analysis.equations import continuous
from orchestrator.analysis.storage import as_json
from orchestrator.compilers import compile_fmu
from orchestrator.sources import Source
from orchestrator.sweep.cases import Cases, Settings
from orchestrator.sweep.preparation import prepare

DETAILED = """
model Detailed
  input Real heat(unit = "W", start = 0, min = 0, max = 5000), wind(start = 0);
  output Real T(unit = "K", start = 293.15, fixed = true);
  Real radiator(start = 0, fixed = true);
equation
  0.5*der(radiator) = heat/1000 - radiator;
  4*der(T) = 9*radiator - (1 + wind)*(T - 293.15);
end Detailed;
"""
SIMPLE = """
model Simple
  parameter Real gain = 1;
  input Real power(unit = "kW");
  output Real T(unit = "degC", start = 20, fixed = true);
equation
  5*der(T) = gain*power - (T - 20);
end Simple;
"""
STUDY = """
simulation = { stop_time = 80, step = 0.5 }
[plants.p]
source = "Detailed.fmu"
nominal = { source = "Plant.mo", parameters = { gain = 12 }, ports = { heat = "power" } }
[loops.c]
measure = ["p.T"]
actuate = ["p.heat"]
setpoints = { "p.T" = 303.15 }
[controllers]
mpc.type = "mpc"
nmpc.type = "nmpc"
pct.type = "pct_nmpc"
"""
IDENTIFIED = {"plants.p.nominal": {"source": "model.json", "ports": {"heat": "u1", "T": "y1"}}}


@pytest.fixture
def study(study_of, write, tmp_path):
    built = compile_fmu(Source(write("Detailed.mo", DETAILED), None, ()))
    (tmp_path / "Detailed.fmu").write_bytes(built.path.read_bytes())
    model = LinearModel.from_matrices([[0.9]], [[1e-3]], [[1]], period=0.5)
    model.y0[:] = 293.15
    write("model.json", as_json(model))
    return lambda values=None: study_of(values, plant=SIMPLE, text=STUDY)


def test_the_nominal_model_is_given_in_the_plants_names_and_units(study):
    linear = study().task().linear
    assert (linear.inputs, linear.outputs) == (("p.heat",), ("p.T",))
    assert (-linear.c @ linear.b / linear.a).item() == pytest.approx(12 / 1000)
    assert linear.y0 == pytest.approx(293.15)
    assert study({"controllers": {}}).analyze().poles == pytest.approx([-1 / 5])


def test_a_sweep_draws_only_the_parameters_that_the_plant_has_too():
    document = load_study("building")._document
    cases = prepare(Cases(document, Settings(2, controllers=["pid"])), None, travels=False).cases
    assert list(cases[0].changes) == ["plants.house.actual.G_windows"]


@pytest.mark.parametrize(
    ("controller", "changes"),
    [
        ("nmpc", {}),
        ("pct", {"uncertain.p.gain": "normal(12, 1)"}),
        ("mpc", IDENTIFIED),
        ("nmpc", IDENTIFIED),
    ],
)
def test_a_plant_without_source_is_controlled_free_of_offset(study, controller, changes):
    frame = study(changes).run(controller).frame
    assert frame["p.T"].iloc[-1] == pytest.approx(303.15, abs=0.01)
    assert frame["p.heat"].between(0, 5000).all()


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"plants.p.nominal.ports": {"heat": "pwer"}}, 'Did you mean "power"'),
        ({"plants.p.nominal.ports": {"power": "heat"}}, "wrong way round"),
        ({"plants.p.nominal.ports": {}}, 'has no "heat"'),
        ({"plants.p.nominal.ports.T": "power"}, "cannot be converted"),
        ({"plants.p.nominal.source": "Detailed.fmu"}, "shows no equations"),
        ({"uncertain.p.gian": "normal(1, 1)"}, 'Did you mean "p.gain"'),
    ],
)
def test_a_nominal_model_that_does_not_fit_is_refused(study, changes, words):
    with pytest.raises(InputError, match=words):
        study(changes).run("nmpc")


def test_a_sampled_model_is_made_continuous_with_the_same_samples():
    original = LinearModel.from_matrices([[0, 1], [0, -3]], [[0], [2]], [[1, 0]])
    again = continuous(original.discretise(0.1))
    assert np.hstack([again.a, again.b]) == pytest.approx(np.array([[0, 1, 0], [0, -3, 2]]))


def test_a_negative_pole_keeps_its_gain():
    model = continuous(LinearModel.from_matrices([[-0.2]], [[3]], [[1]], period=1))
    assert (model.a.item(), -(model.b / model.a).item()) == pytest.approx((np.log(0.2), 3 / 1.2))


@pytest.mark.parametrize("controller", ["mpc", "lqr"])
def test_a_state_that_nothing_needs_is_no_reason_to_refuse(study_of, controller):
    changes = {"loops.c.setpoints.p.y": 1, "controllers.c.type": controller}
    study = study_of(changes | {"simulation.stop_time": 30})
    assert study.run().frame["p.y"].iloc[-1] == pytest.approx(1, abs=1e-3)
    assert study.task().linear.states == ("p.y", "p.ramp")


def test_a_setpoint_and_a_limit_with_no_sensor_are_held_through_the_estimate(study_of):
    changes = {
        "plants.p": {"model": "Plants.TwoTanks"},
        "loops.c": {"measure": ["p.h2"], "actuate": ["p.F1"], "setpoints": {"p.h1": 20}},
        "controllers.c.type": "nmpc",
        "simulation.stop_time": 40,
    }
    assert study_of(changes).run().frame["p.h1"].iloc[-1] == pytest.approx(20, abs=1e-3)
    changes["loops.c"] |= {"setpoints": {"p.h2": 12}, "limits": {"p.h1": {"max": 19}}}
    assert study_of(changes).run().frame["p.h1"].max() == pytest.approx(19, abs=0.05)
