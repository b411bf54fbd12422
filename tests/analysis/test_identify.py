"""`zoh identify` and `Study.identify`."""

import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

from orchestrator import InputError, Study, load_study
from orchestrator.analysis import dc_gain, load_linear, poles


def lag_log(path, *, first=5, spacing=0.25, header="time,u1,y1"):
    """Write the answer of 3 / (4 s + 1) to a step from 0 to 2 at the time `first`."""
    t = np.arange(0, 40, spacing)
    y = -6 * np.expm1(-np.maximum(t - first, 0) / 4)
    rows = np.column_stack([t, 2 * (t >= first), y])
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


@pytest.fixture
def study(linear_study):
    return linear_study([[-1]], [[1]], [[1]], loop={"setpoints": {"p.y1": 1}})


def test_the_real_plant_is_tested_and_the_saved_files_can_be_used_again(zoh, tmp_path):
    done = zoh("identify", "two-tanks", "--json", "--out", "o")
    assert done.status == 0
    found = json.loads(done.out)
    assert found["order"] == 2
    assert_allclose(found["dc_gain"], [[24 / 3.1**2], [1.5]], rtol=0.01)
    assert found["noise"]["tanks.h2"] == pytest.approx(0.02, rel=0.2)
    assert {"plot.png", "hankel.png"} < {path.name for path in (tmp_path / "o").iterdir()}

    study, tests = load_study("two-tanks"), sorted((tmp_path / "o").glob("test-*.csv"))
    again = study.identify(data=tests)
    assert_allclose(dc_gain(again.model), dc_gain(load_linear(tmp_path / "o")), rtol=1e-3)
    again.save(tmp_path / "o")
    assert len(tests) == 6
    assert all(path.exists() for path in tests)
    for kind in ("mpc", "lqr"):
        options = {"type": kind, "model": str(tmp_path / "o" / "model.json")}
        levels = study.with_values({"controllers.new": options}).run("new").frame["tanks.h2"]
        assert levels.iloc[-5:].mean() == pytest.approx(11, abs=0.1)


def test_a_plant_that_starts_away_from_rest_is_left_to_settle():
    found = load_study("mixing-tank", {"simulation.step": 0.2}).identify(sizes=[5])
    assert_allclose(found.model.y0, [1.44, 0.4], rtol=1e-4)
    assert_allclose(np.log(poles(found.model)) / 0.2, [-0.208333, -0.104167], rtol=0.01)
    assert found.warnings == ()


def test_a_plant_that_falls_from_its_unstable_state_says_where_it_was_tested(tmp_path):
    source = tmp_path / "Toggle.mo"
    source.write_text(
        "model Toggle input Real u; output Real y(start = 0.1, fixed = true);"
        " equation der(y) = y - y^3 + 0.1*u; end Toggle;"
    )
    keys = {"simulation": {"stop_time": 10, "step": 0.1}, "plants": {"p": {"source": str(source)}}}
    found = Study(keys).identify(sizes=[10])
    assert found.to_dict()["operating_point"] == pytest.approx({"p.u": 0, "p.y": 1}, abs=1e-3)
    assert "unstable near its start" in found.warnings[0]


def test_rows_between_the_samples_do_not_hide_noise(study, tmp_path):
    t = np.arange(0, 200, 0.0713)
    y = np.random.default_rng(0).normal(-6 * np.expm1(-np.maximum(t - 20, 0) / 4), 0.1)
    rows = np.column_stack([t, 2 * (t >= 20), y])
    np.savetxt(tmp_path / "log.csv", rows, delimiter=",", header="time,u1,y1", comments="")
    found = study.identify(data=[tmp_path / "log.csv"], order=1)
    assert found.noise["p.y1"] == pytest.approx(0.1, rel=0.08)


def test_steps_keep_to_the_limits_and_a_measured_load_is_stepped_too(linear_study):
    loop = {"measure": ["p.d", "p.y1"], "limits": {"p.u1": {"min": 0, "max": 4}}}
    found = linear_study([[-1]], [[2]], [[1]], [[0.5]], loop=loop).identify(sizes=[10, 50])
    assert [fit.size for fit in found.fits] == pytest.approx([0.4, 2, 0.1, -0.1, 0.5, -0.5])
    assert (found.model.inputs, found.model.outputs) == (("p.u1", "p.d"), ("p.d", "p.y1"))
    assert_allclose(dc_gain(found.model), [[0, 1], [2.5, 2]], atol=1e-4)
    assert found.model.d[1] == pytest.approx([0.5, 0])


def test_a_drifting_integrator_keeps_its_drift(linear_study):
    found = linear_study([[0]], [[2]], [[1]], inputs={"p.d": 1}).identify(sizes=[10])
    assert (found.model.c @ found.model.drift).item() == pytest.approx(2 * 0.25)
    assert str(found.fits[0].lag) == "2 / s"
    assert "does not come to rest" in found.warnings[0]


def test_an_unstable_plant_is_said_to_be_so(linear_study):
    found = linear_study([[0.5]], [[1]], [[1]]).identify(sizes=[10], duration=5)
    assert poles(found.model) == pytest.approx([np.exp(0.5 * 0.25)])
    assert any("unstable" in warning for warning in found.warnings)


PENDULUM = """
model Pendulum
  input Real u;
  output Real angle(start = 0, fixed = true);
  Real speed(start = 0, fixed = true);
equation
  der(angle) = speed;
  der(speed) = 9*sin(angle) - 4*speed + u;
end Pendulum;
"""


def test_a_plant_that_tips_over_and_settles_elsewhere_is_not_taken_for_linear(tmp_path):
    (tmp_path / "Pendulum.mo").write_text(PENDULUM)
    keys = {"simulation": {"stop_time": 9, "step": 0.2}, "plants": {"p": {"source": "Pendulum.mo"}}}
    found = Study(keys, folder=tmp_path).identify(sizes=[10], order=1)
    assert "the smallest step on p.u is far from linear" in found.warnings[0]


@pytest.mark.parametrize("options", [{}, {"first": 0}, {"spacing": 0.05, "header": "t,p.u1,P.Y1"}])
def test_a_log_gives_its_own_plant(study, tmp_path, options):
    found = study.identify(data=lag_log(tmp_path / "log.csv", **options))
    assert [str(fit.lag) for fit in found.fits] == ["3 / (4 s + 1)"]
    assert poles(found.model) == pytest.approx([np.exp(-0.25 / 4)])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"header": "time,u1,level"}, 'there is no column "p.y1"'),
        ({"first": 99}, "no input .* ever changes"),
        ({"spacing": 2}, "rows are 2 apart"),
    ],
)
def test_a_log_that_cannot_serve_is_refused(study, tmp_path, options, words):
    with pytest.raises(InputError, match=f"log.csv: .*{words}"):
        study.identify(data=lag_log(tmp_path / "log.csv", **options))


@pytest.mark.parametrize(
    "options",
    [{"sizes": [0]}, {"sizes": [np.nan]}, {"duration": -1}, {"duration": 1e9}, {"order": 0}],
)
def test_settings_that_make_no_sense_are_refused_by_name(study, options):
    with pytest.raises(InputError, match=f"{next(iter(options))}: "):
        study.identify(**options)
