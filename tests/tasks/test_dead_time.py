"""The dead time of actuators and sensors."""

import numpy as np
import pytest
from casadi import SX

from orchestrator import InputError
from orchestrator.analysis import linearise
from orchestrator.analysis.dead_time import DeadTimes, delayed_linear
from orchestrator.analysis.lags import delay_times, with_lags
from orchestrator.model import Initial, Model, Variable, dynamics
from orchestrator.model.model import Delay

DELAYS = [0.2, 0.5, 1.3, 3, 1e9]


def step_response(times):
    return 1 - np.exp(-np.maximum(times, 0) / 2)


@pytest.mark.parametrize("period", [0.5, 1])
@pytest.mark.parametrize("delay", DELAYS)
def test_a_move_reaches_the_plant_exactly_a_dead_time_later(study_of, scripted, delay, period):
    study = study_of({"loops.c.delay.p.u": delay, "loops.c.period": period})
    controller = scripted(lambda t: t >= 1)
    frame = study.run(controller).frame[:-1]
    times = frame["time"].to_numpy()
    assert frame["p.y"].to_numpy() == pytest.approx(step_response(times - 1 - delay), abs=1e-6)
    assert frame["p.u"].tolist() == (times >= 1 + delay).tolist()
    assert frame["c.move.p.u"].tolist() == (times >= 1).tolist()
    assert all(sample.u[0] == (sample.time > 1) for sample in controller.samples)


@pytest.mark.parametrize("delay", DELAYS)
def test_a_reading_is_exactly_a_dead_time_old(study_of, scripted, delay):
    study = study_of({"loops.c.delay": {"p.y": delay, "p.u": 0.3}})
    frame = study.run(scripted(lambda t: 1)).frame
    late = step_response(frame["time"].to_numpy() - delay - 0.3)
    assert frame["c.measured.p.y"].to_numpy() == pytest.approx(late, abs=1e-6)


def test_a_plant_with_its_own_step_cannot_be_stopped_within_one(study_of):
    with pytest.raises(InputError, match=r"multiple of 0\.5"):
        study_of({"loops.c.delay.p.y": 0.7, "plants.p.step": 0.25}).task()


PREDICTIVE = {
    "mpc": {"type": "mpc", "move_weights": {"p.u": 0.5}, "horizon": 40},
    "nmpc": {"type": "nmpc", "move_weights": {"p.u": 0.5}, "horizon": 40},
    "lqr": {"type": "lqr", "input_weights": {"p.u": 0.5}},
    "pct": {"type": "pct_nmpc", "move_weights": {"p.u": 0.5}, "horizon": 40},
    "bias": {"type": "pct_nmpc", "move_weights": {"p.u": 0.5}, "horizon": 40, "estimator": "bias"},
}
TRACKING = {
    "simulation.stop_time": 60,
    "loops.c.setpoints.p.y": 1,
    "inputs.p.d": {"steps": [[25, 0.5]]},
    "uncertain.p.tau": "uniform(1.999, 2.001)",
    "controllers": PREDICTIVE,
}


@pytest.mark.parametrize("controller", PREDICTIVE)
def test_with_dead_time_the_output_takes_the_same_course_later(study_of, controller):
    prompt = study_of(TRACKING).run(controller).frame["p.y"].to_numpy()
    result = study_of(TRACKING | {"loops.c.delay": {"p.u": 3, "p.y": 2}}).run(controller)
    late = result.frame["p.y"].to_numpy()
    assert late[6:46] == pytest.approx(prompt[:40], abs=0.02)
    assert late[-1] == pytest.approx(1, abs=2e-3)
    assert not result.record.warnings


@pytest.mark.parametrize(("delay", "controller"), [(0.2, "nmpc"), (2.3, "mpc"), (40, "mpc")])
def test_the_defaults_cope_with_any_length(study_of, delay, controller):
    changes = {"loops.c.delay": {"p.u": delay, "p.y": 0.7}, "controllers.c.type": controller}
    study = study_of(TRACKING | {"controllers": {}, "simulation.stop_time": 250} | changes)
    frame = study.run().frame
    assert frame["p.y"][:50].max() < 1.15
    assert frame["p.y"].iloc[-1] == pytest.approx(1, abs=1e-3)


def test_a_horizon_within_the_dead_time_is_refused(study_of):
    with pytest.raises(InputError, match="takes 40 samples to show"):
        study_of(TRACKING | {"loops.c.delay.p.u": 20}).run("mpc")


def test_a_delay_in_the_equations_is_exact_again_once_sampled():
    u, x, late = SX.sym("u"), SX.sym("x"), SX.sym("late")
    model = Model(
        "Late",
        SX.sym("time"),
        (),
        (Variable("u", u, 3.0),),
        (Variable("x", x),),
        (late - x) / 2,
        Initial(SX(6)),
        delays=(Delay(late, 2 * u, SX(1.5)),),
    )
    tangent = linearise(dynamics(with_lags(model, ["u"]), ["u"], ["x"]))
    sampled, _ = delayed_linear(tangent, 0.5, DeadTimes({}, {}, delay_times(model)))
    state, response = np.zeros(len(sampled.x0)), []
    for _ in range(12):
        response.append(sampled.c[0] @ state)
        state = sampled.a @ state + sampled.b[:, 0]
    assert response == pytest.approx(2 * step_response(0.5 * np.arange(12) - 1.5), abs=1e-12)
    assert sampled.x0 == pytest.approx([6] * 4)
