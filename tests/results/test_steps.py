"""The figures of each step and disturbance, against python-control and closed forms."""

import json
from math import inf, log

import control
import numpy as np
import pytest
from pytest import approx

from orchestrator import load_result, load_study
from orchestrator.results import batches

T = np.linspace(0, 60, 6001)


def lag(t):
    return 1 - np.exp(-np.maximum(t, 0))


@pytest.fixture
def steps(made):
    def find(output, setpoint, load=None, **options):
        columns = {"time": T, "p.y": output, "c.setpoint.p.y": setpoint + 0 * T}
        columns |= {} if load is None else {"p.u_load": load}
        return made(columns, **options).steps

    return find


@pytest.mark.parametrize("damping", [0.2, 0.5, 0.8, 1.5])
@pytest.mark.parametrize(("start", "size"), [(0, 1), (300, 5), (4, -7)])
def test_second_order_steps_agree_with_python_control(steps, damping, start, size):
    plant = control.tf(1, [1, 2 * damping, 1])
    info = control.step_info(plant, T[:5001])
    response = np.r_[np.zeros(1000), control.step_response(plant, T[:5001]).outputs]
    _, step = steps(start + size * response, np.where(T < 10, start, start + size)).itertuples()
    assert (step.kind, step.time) == ("setpoint", 10)
    assert step.overshoot == approx(info["Overshoot"], abs=1e-9)
    # python-control does not interpolate between rows.
    assert step.rise_time == approx(info["RiseTime"], abs=0.01)
    assert step.settling_time == approx(info["SettlingTime"], abs=0.01)


def test_a_window_ends_at_the_next_event_even_if_the_output_jumps_with_it(steps):
    load = np.where(T < 30, 0, 1)
    start, disturbance = steps(2 * lag(T) - 3 * load * np.exp(30 - T), 2, load).itertuples()
    assert (start.kind, start.overshoot) == ("start", 0)
    assert (start.rise_time, start.settling_time) == approx((log(9), log(50)), rel=1e-4)
    assert (disturbance.kind, disturbance.signal) == ("disturbance", "p.u_load")
    assert (disturbance.peak_deviation, disturbance.recovery_time) == approx((3, log(50)), rel=1e-4)
    assert np.isnan([start.peak_deviation, disturbance.overshoot]).all()


def test_an_offset_never_rises_or_settles(steps):
    (start,) = steps(0.8 * lag(T), 1).itertuples()
    assert (start.rise_time, start.settling_time, start.final_error) == (inf, inf, approx(0.2))


def test_a_ramp_is_one_event_and_a_sine_is_none(steps):
    ramp = np.clip(T - 10, 0, 5)
    _, step = steps(ramp, ramp, np.sin(T)).itertuples()
    assert (step.time, step.rise_time, step.settling_time) == approx((10, 4, 4.9))
    (start,) = steps(np.sin(T) + 0.25, np.sin(T)).itertuples()
    assert start.peak_deviation == approx(0.25)
    assert np.isnan([start.settling_time, start.recovery_time]).all()


def test_an_input_that_changes_all_the_time_ends_no_window(steps):
    assert len(steps(lag(T), 1, np.floor(3 * T))) == 1
    assert len(steps(lag(T), 1, np.sin(T / 4).clip(-0.999, 0.999))) == 1  # it pauses at its peaks
    assert len(steps(lag(T), 1, np.floor(T / 2))) == 30


@pytest.mark.parametrize("block", [1, 7, 1000])
def test_the_size_of_the_blocks_changes_nothing(steps, monkeypatch, block):
    setpoint = np.select([T < 10, T < 40], [0, 1], np.clip(41 - T, -2, 1))
    run = (lag(T - 10) - 3 * lag(T - 40) + 0.1 * np.sin(T) * np.exp(-T / 9), setpoint, T >= 20)
    whole = steps(*run)
    monkeypatch.setattr(batches, "_FEWEST_VALUES", 1)
    assert whole["time"].tolist() == [0, 10, 20, 40]
    assert steps(*run, block=block).equals(whole)


MOTOR = """
model Motor
  parameter Real R = 1.4, L = 0.02, k = 0.1, J = 0.002, c = 2e-5;
  input Real V(start = 12), load(start = 0);
  output Real w(start = 0, fixed = true);
  Real i(start = 0, fixed = true);
equation
  L*der(i) = V - R*i - k*w;
  J*der(w) = k*i - c*w - load;
end Motor;
"""
SPEED = """
simulation = { stop_time = 3, step = 0.01 }
plants.m.source = "Motor.mo"
inputs."m.load" = { steps = [[0, 0], [2, 0.1]] }
controllers.pi = { type = "pid", kp = 0.3, ti = 0.15 }
[loops.speed]
measure = ["m.w"]
actuate = ["m.V"]
setpoints."m.w" = { steps = [[0, 100], [0.5, 150]] }
limits."m.V" = { min = -24, max = 24 }
"""


def test_a_later_load_is_no_part_of_a_step(zoh, write, tmp_path):
    write("Motor.mo", MOTOR)
    study = write("speed.toml", SPEED)
    outcome = zoh("run", study, "--out", "out")
    assert outcome.out.index("disturbance: m.load") < outcome.out.index("speed.m.w.iae")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    _, step, load = summary["steps"]
    assert (step["time"], step["settling_time"]) == approx((0.5, 0.53), abs=0.01)
    assert (load["time"], load["peak_deviation"]) == approx((2, 2.835), abs=1e-3)
    assert "overshoot" not in load
    assert summary["kpis"]["speed.m.w.settling_time"] == approx(1.81, abs=0.01)
    assert summary["kpis"]["speed.m.w.step_settling_time"] == step["settling_time"]

    load_study(study, {"inputs.m.load.noise": 1e-4}).run().save("noisy")
    assert load_result("noisy").steps["time"].tolist() == [0, 0.5, 2]
