"""Events, as the FMU locates them in co-simulation and exposes them in model exchange."""

import re

import numpy as np
import pytest
from fmpy import simulate_fmu
from pytest import approx

from orchestrator.compilers import compile_fmu
from tests.compilers.hosting import Failure

BALL = """
  parameter Real e = 0.7;
  output Real h(start = 1, fixed = true), v(start = 0, fixed = true);
equation
  der(h) = v;
  der(v) = -9.81;
  when h <= 0 then
    reinit(v, -e*pre(v));
  end when;
"""
FALL = np.sqrt(2 / 9.81)

THERMOSTAT = """
  output Real T(start = 20, fixed = true);
  output Boolean on(start = true, fixed = true);
  output Integer switches(start = 0, fixed = true);
equation
  der(T) = (if on then 30 else 10) - T;
  on = T < 19 or pre(on) and T < 21;
  when change(on) then
    switches = pre(switches) + 1;
  end when;
"""

COUNTER = """
  output Integer ticks(start = 0, fixed = true);
  output Real area(start = 0, fixed = true);
equation
  when sample(0, 0.1) then
    ticks = pre(ticks) + 1;
  end when;
  der(area) = if time > 0.3 then ticks else 0;
"""


def ball_height(time, e=0.7):
    bounce, speed = FALL, e * 9.81 * FALL
    while bounce + 2 * speed / 9.81 < time:
        bounce, speed = bounce + 2 * speed / 9.81, e * speed
    return speed * (time - bounce) - 9.81 * (time - bounce) ** 2 / 2


def thermostat(time):
    leg = np.log(11 / 9)
    legs, rest = divmod(time - np.log(10 / 9), leg)
    return 30 - 11 * np.exp(-rest) if legs % 2 else 10 + 11 * np.exp(-rest), legs + 1


@pytest.mark.parametrize("steps", [1, 7, 240])
def test_a_ball_bounces_alike_at_any_step(plant, steps):
    heights = plant(BALL).start().trace(np.linspace(0, 2.4, steps + 1)[1:], "h")
    assert heights[-1] == approx(ball_height(2.4), abs=1e-10)


@pytest.mark.parametrize("e", [0.05, 0.7, 0.95])
def test_a_ball_that_would_fall_through_the_floor_is_reported(plant, e):
    with pytest.raises(Failure, match=r"h <= 0.* died away.*Zeno") as error:
        plant(BALL).start(e=e).step_to(30)
    end = float(re.search(r"away at t = (\S+)", str(error.value))[1])
    assert end == approx(FALL * (1 + e) / (1 - e), rel=1e-4)


def test_a_burst_of_jumps_is_no_zeno_behaviour(plant):
    doser = plant("""
      Real x(start = 0, fixed = true);
    equation
      der(x) = 0;
      when sin(time) > 0.5 and time > 1000 then
        reinit(x, pre(x) + 1);
      end when;
    """).start()
    assert doser.step_to(1000 + 20 * np.pi)["x"] == 11


def test_a_ball_with_a_state_of_rest_comes_to_it(plant):
    ball = plant("""
      Real h(start = 1, fixed = true), v(start = 0, fixed = true), rebound;
      Boolean flying(start = true, fixed = true), impact;
    equation
      impact = h <= 0;
      der(h) = v;
      der(v) = if flying then -9.81 else 0;
      when {h <= 0 and v <= 0, impact} then
        rebound = if edge(impact) then -0.7*pre(v) else 0;
        flying = rebound > 0;
        reinit(v, rebound);
      end when;
    """).start()
    assert ball.step_to(2)["h"] == approx(ball_height(2), abs=1e-10)
    assert (ball.step_to(50)["h"], ball["flying"]) == (approx(0, abs=1e-10), False)


def test_a_thermostat_switches_many_times_within_one_step(plant):
    room = plant(THERMOSTAT).start().step_to(20)
    assert (room["T"], room["switches"]) == approx(thermostat(20), abs=1e-5)


@pytest.mark.parametrize(
    ("condition", "share"),
    [
        ("sin(100*time) > 0.99", np.arccos(0.99) / np.pi),
        ("abs(x - 4) < 1e-5", 1e-5 / np.pi),
        ("(x - 4)^2 < 1e-8", 1e-4 / np.pi),
        ("x > 4 and x < 4.0001", 1e-4 / 2 / np.pi),
    ],
)
def test_a_brief_condition_inside_a_long_step_is_not_missed(plant, condition, share):
    model = plant(f"Real x, y;\nequation der(x) = 1; der(y) = if {condition} then 1 else 0;")
    assert model.start().step_to(2 * np.pi)["y"] == approx(2 * np.pi * share, rel=1e-7)


def test_a_model_without_states_has_its_events_too(plant):
    model = plant("""
      Integer n(start = 0, fixed = true);
      discrete Real last(start = 0, fixed = true);
    equation
      when sin(50*time) > 0.5 then
        n = pre(n) + 1;
        last = time;
      end when;
    """).start()
    assert model.step_to(10)["n"] == 80
    assert model["last"] == approx((np.pi / 6 + 79 * 2 * np.pi) / 50, abs=1e-12)


def test_ticks_fall_on_the_rows_of_a_host_that_multiplies_or_adds(plant):
    counter = plant(COUNTER)
    for times in (0.1 * np.arange(1, 501), np.arange(1, 501) / 10, np.cumsum([0.1] * 500)):
        counter.call("reset")
        assert counter.start()["ticks"] == 1
        assert list(counter.trace(times, "ticks")[:, 0]) == list(range(2, 502))


def test_time_events_are_exact_inside_a_step(plant):
    assert plant(COUNTER).start().step_to(1)["area"] == approx(sum(range(4, 11)) / 10, abs=1e-14)


def test_ticks_before_the_start_time_are_left_out(plant):
    assert plant(COUNTER).start(start_time=100.05).step_to(101)["ticks"] == 10


def test_an_input_causes_its_event_without_a_step(plant):
    latch = plant("""
      input Real level(start = 0);
      input Boolean clear(start = false);
      input Integer gain(start = 1);
      output Integer count(start = 0, fixed = true);
    equation
      when clear then
        count = 0;
      elsewhen level > 1 then
        count = pre(count) + gain;
      end when;
    """).start(gain=5)
    counts = []
    for name, value in (("level", 2), ("level", 3), ("level", 0), ("level", 2), ("clear", True)):
        latch[name] = value
        counts.append(latch["count"])
        latch.step_to(latch.time + 1)
    assert counts == [5, 5, 5, 10, 0]


def test_ideal_diodes_in_a_loop_switch_together(plant):
    bridge = plant("""
      Real s1, s2, v, i1, i2;
    equation
      i1 = if s1 < 0 then 1e-9*s1 else s1;
      i2 = if s2 < 0 then 1e-9*s2 else s2;
      sin(time) - v = if s1 < 0 then s1 else 1e-9*s1;
      -sin(time) - v = if s2 < 0 then s2 else 1e-9*s2;
      v = 10*(i1 + i2);
    """).start()
    times = np.linspace(0.5, 20, 14)
    assert bridge.trace(times, "v")[:, 0] == approx(abs(np.sin(times)), abs=1e-6)


def test_a_pump_on_an_empty_tank_passes_on_what_comes_in(plant):
    tanks = plant("""
      input Real feed(start = 1);
      Real upper(start = 2, fixed = true), lower(start = 0, fixed = true);
      Boolean running = upper > 0;
    equation
      der(upper) = feed - der(lower);
      der(lower) = if running then 3 else 0;
    """).start()
    for time, feed, levels in ((4, 1, [0, 6]), (5, 2, [0, 8]), (7, 4, [2, 14])):
        tanks["feed"] = feed
        assert tanks.trace([time], "upper", "lower")[0] == approx(levels, abs=1e-9)
    assert len(tanks.log) == 1 and '"upper > 0" would switch without end' in tanks.log[0]


@pytest.mark.parametrize("steps", [1, 50])
def test_dry_friction_sticks_until_the_force_overcomes_it(plant, steps):
    block = plant("""
      Real v(start = 0.18, fixed = true);
    equation
      der(v) = time - (if v > 0 then 1 elseif v < 0 then -1 else 0);
    """).start()
    times = np.linspace(0, 3, steps + 1)[1:]
    expected = np.where(times < 0.2, 0.18 - times + times**2 / 2, np.maximum(times - 1, 0) ** 2 / 2)
    assert block.trace(times, "v")[:, 0] == approx(expected, abs=1e-8)


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ("Boolean b;\nequation b = not pre(b);", "does not settle: b keeps changing"),
        ("Integer n;\nequation when sample(0, 1e-13) then n = pre(n) + 1; end when;", "chatters"),
        (
            "Real x(start = 1, fixed = true); Integer n;\n"
            "equation der(x) = if x > 0 then -1 else 1; when x > 0 then n = pre(n) + 1; end when;",
            'chatters: "x > 0"',
        ),
    ],
)
def test_events_without_end_are_reported(plant, body, words):
    with pytest.raises(Failure, match=words):
        plant(body).start().step_to(5)


@pytest.mark.parametrize("fmi", [2, 3])
def test_model_exchange_exposes_state_and_time_events(source, fmi):
    def last_row(body, stop_time):
        path = compile_fmu(source(body), fmi=fmi).path
        options = {"fmi_type": "ModelExchange", "relative_tolerance": 1e-9}
        return simulate_fmu(path, stop_time=stop_time, output_interval=stop_time, **options)[-1]

    assert last_row(BALL, 2)["h"] == approx(ball_height(2), abs=1e-6)
    assert last_row(COUNTER, 1.05)["area"] == approx(sum(range(4, 11)) / 10 + 0.55, abs=1e-6)
    room = last_row(THERMOSTAT, 3)
    assert (room["T"], room["switches"]) == approx(thermostat(3), abs=1e-4)
