"""Feedforward, setpoint weights, switching and tuning in `pid`."""

import casadi as ca
import numpy as np
import pytest

from controllers.pid import PID
from orchestrator import InputError, Sample

MOTOR = """
model Motor
  input Real v(start = 0, min = -12, max = 12);
  output Real w(start = 0);
equation
  0.01*der(w) = 0.1*(v - 0.1*w);
end Motor;
"""
EXCHANGER = """
model Exchanger
  input Real u(start = 0), d(start = 0);
  output Real y = a + b;
  Real a(start = 0, fixed = true), b(start = 0, fixed = true);
equation
  21*der(a) = u - a;
  25*der(b) = d - b;
end Exchanger;
"""
HEATER = """
model Heater
  input {kind} u;
  output Real y(start = 20, fixed = true);
  Real coil(start = 20, fixed = true);
equation
  20*der(coil) = {heat} + 2*(y - coil);
  200*der(y) = 2*(coil - y) + (20 - y);
end Heater;
"""
CONTACTOR = HEATER.format(kind="Boolean", heat="(if u then 60 else 0)")
STAGES = HEATER.format(kind="Integer", heat="20*u")
HEATING = {"simulation": {"stop_time": 1500, "step": 5}, "loops.c.setpoints.p.y": 50}
DISTURBED = {
    "simulation": {"stop_time": 200, "step": 1},
    "inputs.p.d": {"steps": [[20, 1]]},
    "loops.c.measure": ["p.y", "p.d"],
    "loops.c.setpoints.p.y": 0,
}


def pid(**options):
    return {"controllers.pid": {"type": "pid", **options}}


def test_an_actuator_keeps_to_its_declared_range_unless_the_loop_gives_one(study_of):
    loop = {"measure": ["p.w"], "actuate": ["p.v"], "setpoints": {"p.w": 100}}
    changes = {"simulation": {"stop_time": 6, "step": 0.01}, "loops.c": loop}
    study = study_of(changes | pid(kp=1, ti=1, bumpless=False), plant=MOTOR)
    assert study.run().frame["p.v"].max() == 12
    assert (study.task().u_min, study.task().u_max) == (-12, 12)
    wide = study.with_values({"loops.c.limits.p.v": {"min": -1000, "max": 1000}})
    # The PI's zero cancels the lag, so the error is 100 exp(-10 t).
    assert wide.run().kpis["c.p.w.iae"] == pytest.approx(10, rel=0.05)


def test_the_ideal_lead_lag_all_but_cancels_a_disturbance(study_of):
    def iae(**options):
        study = study_of(DISTURBED | pid(kp=2, ti=21, **options), plant=EXCHANGER)
        return study.run().kpis["c.p.y.iae"]

    plain = iae()
    assert plain == pytest.approx(21 / 2, rel=0.01)  # the integral term must come to -1
    assert iae(feedforward={"p.d": -1}) < plain / 5
    assert iae(feedforward={"p.d": {"gain": -1, "lead": 21, "lag": 25}}) < plain / 1000


@pytest.mark.parametrize("bumpless", [True, False])
def test_a_setpoint_weight_scales_the_kick_wherever_zero_is(study_of, bumpless):
    task = study_of({"loops.c.setpoints.p.y": 300}).task()
    controller = PID(task, kp=2, ti=1e12, setpoint_weight=0.25, bumpless=bumpless)
    samples = [(296, 300), (296, 308), (297, 308)]
    moves = [controller.step(Sample(0, *np.array([[y], [r], [0.0]])))[0] for y, r in samples]
    assert moves == pytest.approx(np.array([0, 4, 2]) + (0 if bumpless else 2), abs=1e-9)


@pytest.mark.parametrize(("plant", "most"), [(CONTACTOR, 1), (STAGES, 3)])
def test_whole_moves_are_modulated(study_of, plant, most):
    limits = {"loops.c.limits.p.u": {"min": -0.5, "max": 3.7}}
    frame = (
        study_of(HEATING | limits | pid(kp=0.2, ti=200, bumpless=False), plant=plant).run().frame
    )
    assert frame["p.u"].max() == most
    # It takes 30 W: half of the contactor's heat, or a stage and a half.
    assert set(frame["p.u"][200:]) == {most // 2, most // 2 + 1}
    assert frame["p.y"][200:].to_numpy() == pytest.approx(50, abs=0.5)


def test_a_thermostat_switches_only_outside_its_band(study_of):
    frame = study_of(HEATING | pid(hysteresis=4), plant=CONTACTOR).run().frame[:-1]
    changes, y = frame["p.u"].diff(), frame["p.y"]
    assert (changes != 0).sum() > 10
    assert y[changes > 0].between(47, 48).all()
    assert y[changes < 0].between(52, 53).all()


def test_auto_gives_the_simc_gains_and_tells_them(study_of):
    changes = {"simulation": {"stop_time": 30, "step": 0.1}, "loops.c.delay.p.u": 0.95}
    result = study_of(changes | {"loops.c.setpoints.p.y": 1} | pid(kp="auto")).run()
    # A lag of 2 s and, with half a period, a dead time of 1 s: kp = 2 / (1 + 1) and ti = 2.
    last = result.frame.iloc[-1]
    assert (last["c.kp.p.u"], last["c.ti.p.u"]) == pytest.approx((1, 2), rel=0.05)
    assert last["p.y"] == pytest.approx(1, abs=1e-3)
    assert "SIMC" in result.record.attachments["c-gains.toml"]


def test_auto_tunes_an_integrator_and_refuses_an_unstable_plant(study_of):
    plant = """model P parameter Real a = 0; input Real u; output Real y;
    equation der(y) = a*y - 4*u; end P;"""
    study = study_of(
        {"loops.c.setpoints.p.y": 1} | pid(kp="auto", closed_loop_time=2.25), plant=plant
    )
    last = study.run().frame.iloc[-1]
    assert (last["c.kp.p.u"], last["c.ti.p.u"]) == pytest.approx((-1 / (4 * 2.5), 4 * 2.5))
    with pytest.raises(InputError, match="unstable"):
        study.with_values({"plants.p.parameters.a": 0.1}).run()


@pytest.mark.parametrize(
    ("plant", "changes", "options"),
    [
        (
            EXCHANGER,
            DISTURBED,
            {"td": 2, "feedforward": {"p.d": {"gain": -1, "lead": 3, "lag": 5}}},
        ),
        (
            STAGES,
            HEATING | {"loops.c.limits.p.u.max": {"steps": [[0, 3], [300, 1]], "repeat": 500}},
            {"ti": 99},
        ),
        (CONTACTOR, HEATING, {"hysteresis": 2}),
    ],
)
def test_the_law_for_export_gives_the_same_moves(study_of, plant, changes, options):
    study = study_of(changes | pid(**options), plant=plant)
    law = PID(study.task(), **options).law()
    memory = law.memory
    with study.start() as simulation:
        while not simulation.done:
            sample = simulation.sample()
            memory, move, _ = law.step(memory, sample.time, sample.y, sample.setpoint, sample.u)
            simulation.step(ca.DM(move).full().ravel())
    result = simulation.result()
    assert result.frame["p.u"].tolist() == pytest.approx(study.run().frame["p.u"].tolist())
    assert result.kpis["c.clipped_moves"] == 0


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"feedforward": {"p.dd": 1}}, 'Did you mean "p.d"'),
        ({"hysteresis": 1}, "no two limits"),
        ({"hysteresis": 1, "ti": 2}, "error alone"),
        ({"closed_loop_time": 1}, "auto"),
    ],
)
def test_options_that_cannot_work_are_refused(study_of, options, words):
    with pytest.raises(InputError, match=words):
        study_of(DISTURBED | pid(**options), plant=EXCHANGER).run()
