"""`zoh analyze` and `Study.analyze`."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from orchestrator import InputError, Study, load_study
from orchestrator.analysis import load_linear


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


def tanks(plant=None, **keys):
    plant = plant or {"model": "Plants.TwoTanks"}
    return Study({"simulation": {"stop_time": 20, "step": 0.5}, "plants": {"t": plant}, **keys})


def level_loop(setpoint, **keys):
    limits = {"t.F1": {"min": 0, "max": 20}}
    loop = {"measure": ["t.h2"], "actuate": ["t.F1"], "setpoints": {"t.h2": setpoint}}
    return {"level": loop | {"limits": limits} | keys}


def test_json_stands_alone_on_stdout_and_the_plot_is_saved(zoh, tmp_path):
    done = zoh(
        "analyze", "two-tanks", "--json", "--set", "plants.tanks.parameters.k3=6", "--out", "o"
    )
    found = json.loads(done.out, parse_constant=refuse)
    assert found["operating_point"] == pytest.approx(
        {"tanks.h1": 16, "tanks.h2": 4, "tanks.F1": 12}
    )
    assert found["states"] == found["outputs"] == ["tanks.h1", "tanks.h2"]
    assert_allclose(found["A"], [[-3 / 8, 0], [3 / 16, -3 / 4]])
    assert (found["B"], found["D"], found["zeros"]) == ([[1], [0]], [[0], [0]], [])
    assert_allclose(found["poles"], [[-3 / 4, 0], [-3 / 8, 0]])
    assert_allclose(found["dc_gain"], [[8 / 3], [2 / 3]])
    assert found["window"]["tanks.h2"] == pytest.approx([0, (20 / 6) ** 2], abs=1e-6)
    assert (tmp_path / "o" / "plot.png").read_bytes().startswith(b"\x89PNG")
    assert_allclose(load_linear(tmp_path / "o").a, found["A"])


def test_the_text_has_transfer_functions_and_the_window():
    found = tanks(loops=level_loop(11)).analyze()
    assert "t.F1 to t.h2  1.5 / ((3 s + 1)(2.667 s + 1))" in str(found)
    assert "0 to 25" in str(found)
    assert found.warnings == ()


def test_a_study_with_no_loop_takes_all_inputs_and_outputs():
    found = tanks(inputs={"t.F_extra": 3}).analyze().to_dict()
    assert (found["inputs"], found["outputs"]) == (["t.F1", "t.F_extra"], ["t.h1", "t.h2"])
    assert found["operating_point"]["t.h1"] == pytest.approx(25)
    assert found["rga"] is None


def test_a_measured_disturbance_is_neither_an_actuator_nor_an_output():
    found = tanks(loops=level_loop(11, measure=["t.F_extra", "t.h2"])).analyze().to_dict()
    assert (found["inputs"], found["outputs"], found["B"]) == (["t.F1"], ["t.h2"], [[1], [0]])
    assert found["disturbances"] == {"inputs": ["t.F_extra"], "B": [[1], [0]], "D": [[0]]}


def test_an_unreachable_setpoint_is_named_with_what_it_would_take():
    setpoint = {"steps": [[0, 9], [5, 36], [10, 16]]}
    (warning,) = tanks(loops=level_loop(setpoint)).analyze().warnings
    assert "t.h2 = 36 is unreachable" in warning
    assert "t.F1 = 24 (max 20)" in warning
    helped = {"t.F_extra": {"steps": [[5, 5]]}}
    assert tanks(loops=level_loop(setpoint), inputs=helped).analyze().warnings == ()


def test_a_setpoint_far_from_the_linear_model_is_warned_of():
    study = tanks({"model": "Plants.TwoTanks", "parameters": {"F1": 2}}, loops=level_loop(16))
    (warning,) = study.analyze().warnings
    assert "the gain to t.h2 is 8 times that of the linear model" in warning


def test_a_spare_input_makes_up_for_one_at_its_limit(linear_study):
    limits = {"p.u1": {"min": -1, "max": 1}, "p.u2": {"min": -9, "max": 9}}
    for setpoint, reachable in ((9.9, True), (10.1, False)):
        loop = {"setpoints": {"p.y1": setpoint}, "limits": limits}
        found = linear_study([[-1]], [[1, 1]], [[1]], loop=loop).analyze()
        assert (found.warnings == ()) == reachable
    assert found.window["p.y1"] == pytest.approx((-10, 10))
    assert found.plot().axes[0].get_xlabel() == "p.y1"


def test_two_setpoints_for_one_input_must_agree(linear_study):
    for second, reachable in ((6, True), (5, False)):
        loop = {"setpoints": {"p.y1": 3, "p.y2": second}}
        found = linear_study([[-1]], [[1]], [[1], [2]], loop=loop).analyze()
        assert (found.warnings == ()) == reachable


def test_an_integrator_has_null_for_its_gain_and_a_warning_if_it_drifts(linear_study):
    found = linear_study([[0]], [[2]], [[1]], inputs={"p.d": 1}).analyze().to_dict()
    assert (found["dc_gain"], found["rga"], found["steady"]) == ([[None]], None, False)
    assert "p.x[1] would keep moving" in found["warnings"][0]


def test_a_plant_that_cannot_be_controlled_is_still_analysed(linear_study):
    found = linear_study([[-1, 0], [0, 2]], [[1], [0]], [[1, 0]]).analyze().to_dict()
    assert (found["stabilisable"], found["detectable"]) == (False, False)
    assert all("s = 2 (in p.x[2])" in warning for warning in found["warnings"])


def test_an_unknown_loop_is_refused():
    with pytest.raises(InputError, match='there is no loop "flow"'):
        load_study("two-tanks").analyze("flow")


@pytest.mark.parametrize(("exchange", "tolerance"), [(True, 1e-7), (False, 5e-3)])
def test_an_fmu_with_no_source_is_linearised_at_rest(fmu_of, exchange, tolerance):
    source = str(fmu_of("Plants.TwoTanks", exchange=exchange))
    plant = {"source": source, "parameters": {"h1_start": 4}, "actual": {"k2": 9}}
    found = tanks(plant, loops=level_loop(40)).analyze()
    assert_allclose(found.poles, [-3 / 8, -1 / 3], rtol=tolerance)
    assert_allclose(found.measured.dc_gain, [[1.5]], rtol=tolerance)
    assert found.measured.zeros.size == 0
    assert found.operating_point["t.h2"] == pytest.approx(9, rel=1e-4)
    assert "unreachable" in found.warnings[-1]


@pytest.mark.parametrize("exchange", [True, False])
@pytest.mark.parametrize(
    ("a", "start", "load", "roots"),
    [
        ([[0, 1], [4, 0]], 0, 0, [-2, 2]),
        ([[0, 1], [0, -2]], 0, 0, [-2, 0]),
        ([[0, 1], [0, -2]], [1, 0], 0.5, [-2, 0]),
    ],
    ids=["unstable", "integrating", "drifting"],
)
def test_awkward_fmus_can_be_controlled(
    linear_study, linear_source, fmu_of, exchange, a, start, load, roots
):
    study = linear_study(
        a,
        [[0], [1]],
        [[1, 0]],
        x_start=start,
        source=fmu_of(linear_source, exchange=exchange),
        inputs={"p.d": load},
        loop={"setpoints": {"p.y1": 2}},
        controllers={"lqr": {"type": "lqr"}, "mpc": {"type": "mpc"}},
    )
    sampled = study.task().linear.discretise(0.25)
    found = np.log(np.linalg.eigvals(sampled.a)) / 0.25
    assert all(np.abs(found - root).min() < 1e-3 for root in roots)
    for result in study.compare().values():
        assert result.frame["p.y1"].iloc[-1] == pytest.approx(2, abs=1e-3)


def test_a_plant_with_a_latched_alarm_is_linearised_by_its_fmu(tmp_path):
    source = tmp_path / "Alarm.mo"
    source.write_text(
        "model Alarm input Real u(start = 2); output Real y(start = 1, fixed = true);"
        " Boolean tripped(start = false, fixed = true);"
        " equation der(y) = u - 2*y; when y > 50 then tripped = true; end when; end Alarm;"
    )
    keys = {"simulation": {"stop_time": 10, "step": 0.1}, "plants": {"p": {"source": str(source)}}}
    found = Study(keys).analyze().to_dict()
    assert_allclose([found["A"], found["B"]], [[[-2]], [[1]]], rtol=1e-6)


def test_an_fmu_that_starts_by_an_unstable_state_is_modelled_there(fmu_of, tmp_path):
    source = tmp_path / "Toggle.mo"
    source.write_text(
        "model Toggle input Real u; output Real y(start = 1e-4, fixed = true);"
        " equation der(y) = y - y^3 + u; end Toggle;"
    )
    plant = {"source": str(fmu_of(source, exchange=False))}
    loop = {"measure": ["p.y"], "actuate": ["p.u"]}
    simulation = {"stop_time": 10, "step": 0.1}
    task = Study({"simulation": simulation, "plants": {"p": plant}, "loops": {"l": loop}}).task()
    assert np.abs(np.linalg.eigvals(task.linear.a)).max() == pytest.approx(np.exp(0.1), rel=1e-3)


SWITCHED = """
model Switched
  parameter Real relay = 0;
  input Real u(start = 1);
  output Real y(start = 1, fixed = true);
  discrete Real held(start = 1, fixed = true);
equation
  when sample(0.25, 0.5) then
    held = if relay > 0 then (if u > 1 then 2 else 1) else pre(held) + 0.1*(u - pre(held));
  end when;
  der(y) = held - y;
end Switched;
"""


def test_memory_beyond_the_continuous_states_is_not_lost_and_a_relay_is_refused(fmu_of, tmp_path):
    (tmp_path / "Switched.mo").write_text(SWITCHED)
    study = tanks({"source": str(fmu_of(tmp_path / "Switched.mo", exchange=True))})
    assert_allclose(study.analyze().measured.dc_gain, [[1]], rtol=1e-3)
    with pytest.raises(InputError, match="no linear model fits its step responses"):
        study.with_values({"plants.t.parameters.relay": 1}).analyze()
