"""The margins and sensitivity functions of sampled loops, against python-control."""

import json

import control
import numpy as np
import pytest
from pytest import approx

from orchestrator import Study, load_study
from orchestrator.analysis import LinearModel
from orchestrator.analysis.margins import loop_analysis
from orchestrator.analysis.report import step_response

pytestmark = pytest.mark.filterwarnings("ignore:stability_margins")

Z = control.tf([1, 0], 1, 0.5)
TANKS = control.tf(1.5, np.polymul([3, 1], [8 / 3, 1])).sample(0.5)
PI = 1.5 * (1 + 0.5 / 4 / (Z - 1))


def assert_agrees(loop, expected):
    (found,) = loop.margins
    gain, phase, distance, turn, crossing, _ = control.stability_margins(expected, method="frd")
    assert (found.gain_margin, found.phase_margin) == approx((gain, phase), rel=1e-3)
    assert (found.phase_crossover, found.gain_crossover) == approx((turn, crossing), rel=1e-3)
    assert loop.sensitivity.max() == approx(1 / distance, rel=2e-3)
    response = expected(np.exp(1j * loop.frequencies * expected.dt))
    assert loop.complementary == approx(abs(response / (1 + response)), rel=1e-5)
    assert loop.stable == (abs(control.feedback(expected).poles()) < 1).all()


@pytest.mark.parametrize(
    ("changes", "controller"),
    [
        ({}, PI),
        ({"controllers.pi.td": 1}, PI + 1.5 * (Z - 1) / (0.6 * Z - 0.1)),
        ({"controllers.pi": {"type": "pid", "kp": 3}}, 3),
        ({"loops.level.delay": {"tanks.F1": 1.0}}, PI / Z**2),
        ({"loops.level.limits.tanks.F1.min": 12}, PI),
        ({"controllers.pi.kp": 30}, 20 * PI),
        (
            {"controllers.pi": {"type": control.tf([6, 1], [4, 0])}},
            control.tf([6, 1], [4, 0]).sample(0.5, "tustin"),
        ),
    ],
    ids=["PI", "PID", "P", "dead time", "resting on a limit", "unstable", "python-control"],
)
def test_margins_agree_with_python_control(pi_study, changes, controller):
    found = load_study(pi_study(), changes).analyze()
    (loop,) = found.loops
    assert_agrees(loop, controller * TANKS)
    assert any("unstable" in warning for warning in found.warnings) != loop.stable


def test_an_unstable_plant_has_a_margin_below_one():
    # x+ = 1.1 x + 0.1 u under u = -k x is stable for k from 1 to 21.
    plant = LinearModel.from_matrices(1.1, 0.1, 1, period=1.0)
    for gain, margin in ((2, 1 / 2), (14, 21 / 14)):
        law = LinearModel.from_matrices(0, 0, 0, -gain, period=1.0)
        loop = loop_analysis("p", plant, law)
        assert (loop.stable, loop.margins[0].gain_margin) == (True, approx(margin, rel=1e-4))


def test_a_gain_margin_is_where_the_run_becomes_unstable(write, tmp_path):
    """With two loops, feedthrough, and the other loop closed."""
    write(
        "Pair.mo",
        """
        model Pair
          input Real a, b;
          output Real y, z;
          Real p(start = 0, fixed = true), q(start = 0, fixed = true);
        equation
          der(p) = a + 0.5*b - p;  2*der(q) = b - 0.3*a - q;
          y = p + 0.1*a;  z = q;
        end Pair;
        """,
    )
    loop = {"measure": ["m.y", "m.z"], "actuate": ["m.a", "m.b"], "setpoints": {"m.y": 1, "m.z": 0}}
    data = {
        "simulation": {"stop_time": 100, "step": 0.25},
        "plants": {"m": {"source": "Pair.mo"}},
        "loops": {"c": loop},
        "controllers": {"pi": {"type": "pid", "kp": {"m.a": 1, "m.b": 2}, "ti": 2}},
    }
    study = Study(data, folder=tmp_path)
    margin = study.analyze().loops[0].margins[0].gain_margin
    near = [study.with_values({"controllers.pi.kp.m.a": share * margin}) for share in (0.97, 1.03)]
    errors = [abs(each.run()["m.y"].iloc[-1] - 1) for each in near]
    assert errors[0] < 1e-3 and errors[1] > 10


def test_lqr_has_margins_and_a_predictive_controller_none(pi_study):
    more = '[controllers.lqr]\ntype = "lqr"\n[controllers.mpc]\ntype = "mpc"\n'
    loops = load_study(pi_study(more)).analyze().loops
    assert [(loop.controller, loop.stable) for loop in loops] == [("pi", True), ("lqr", True)]


def test_a_step_response_agrees_with_python_control_and_settles():
    system = control.ss(control.tf([1, -1], [1, 0.4, 4]))
    model = LinearModel.from_matrices(system.A, system.B, system.C)
    times, outputs = step_response(model, system.poles())
    assert outputs[:, 0, 0] == approx(control.step_response(system, times).outputs, abs=1e-9)
    assert outputs[-1, 0, 0] == approx(-0.25, abs=0.01)


def test_the_command_prints_the_margins_and_saves_a_report(zoh, pi_study, tmp_path):
    outcome = zoh("analyze", pi_study())
    (folder,) = (tmp_path / "results").iterdir()
    saved = json.loads((folder / "summary.json").read_text())["margins"]["pi"]
    assert f"{saved['actuators'][0]['phase_margin']:.4g}" in outcome.out
    report = (folder / "report.html").read_text("utf-8")
    assert all(part in report for part in ("sampled loop", "Step responses", "Bode", "Poles and"))
