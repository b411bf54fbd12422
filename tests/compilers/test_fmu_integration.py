"""The FMU's own integration, against closed forms, published values and SciPy."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from scipy.special import expi, lambertw

from orchestrator.compilers import compile_fmu
from orchestrator.compilers.embedded import slopes
from orchestrator.sources import Source
from tests.compilers.hosting import Failure

FROM_EMPTY = [14.140649, 5.948115]  # the two tanks' levels, 5 s after a feed of 12 starts

STIFF_TANKS = """
  input Real feed(start = 0);
  output Real h1(start = 16, fixed = true), h2(start = 9, fixed = true);
  Real sensor(start = 0, fixed = true), q1, q2;
equation
  {outflows}
  der(h1) = feed - q1;
  2*der(h2) = q1 - q2;
  1e-7*der(sensor) = h1 - sensor;
"""


def two_tanks():
    return compile_fmu(Source(model="Plants.TwoTanks")).path


def failure_time(error):
    return float(re.search(r"at t = (\S+):", str(error.value))[1])


@pytest.mark.parametrize("step", [0.01, 0.5, 5])
def test_two_tanks_fill_from_empty_at_any_step(host, step):
    tanks = host(two_tanks()).start(h1_start=0, h2_start=0)
    times = step * np.arange(1, round(5 / step) + 1)
    assert tanks.trace(times, "h1", "h2")[-1] == approx(FROM_EMPTY, abs=1e-6)


@pytest.mark.parametrize("step", [0.05, 3])
def test_a_closed_loop_agrees_with_scipy(host, step):
    def slope(_, h, feed):
        return [feed - 3 * np.sqrt(h[0]), (3 * np.sqrt(h[0]) - 4 * np.sqrt(h[1])) / 2]

    tanks, levels = host(two_tanks()).start(), [16, 9]
    for k in range(1, 21):
        tanks["F1"] = 12 + 1.5 * (11 - tanks["h2"])
        feed = 12 + 1.5 * (11 - levels[1])
        levels = solve_ivp(slope, (0, step), levels, "DOP853", args=[feed], rtol=1e-13).y[:, -1]
        assert tanks.trace([k * step], "h1", "h2")[0] == approx(levels, abs=2e-8)


def test_the_error_follows_the_tolerance_of_the_host(plant):
    spring = plant("Real x(start = 1, fixed = true), v;\nequation der(x) = v; der(v) = -x;")
    errors = []
    for tolerance in (1e-4, 1e-7, 1e-10):
        spring.call("reset")
        errors.append(abs(spring.start(tolerance=tolerance).step_to(10)["x"] - np.cos(10)))
        assert errors[-1] < 30 * tolerance
    assert errors[0] > 30 * errors[1] > 900 * errors[2]


@pytest.mark.parametrize(
    "others",
    ["Real q(start = 1e-14, fixed = true, nominal = 1e-14), v(start = 1, fixed = true);",
     "Real q(start = 1e-14, fixed = true), v(start = 0, fixed = true);"],
    ids=["by its nominal", "in a model that is tiny throughout"],
)  # fmt: skip
def test_a_tiny_state_is_as_accurate_as_any(plant, others):
    charge = plant(f"{others}\nequation der(q) = -q; der(v) = 0;").start()
    assert charge.step_to(5)["q"] == approx(1e-14 * np.exp(-5), rel=1e-5, abs=0)


def test_robertsons_reactions_need_no_setting(plant):
    reactor = plant("""
      Real a(start = 1, fixed = true), b(start = 0, fixed = true), c(start = 0, fixed = true);
    equation
      der(a) = -0.04*a + 1e4*b*c;
      der(b) = 0.04*a - 1e4*b*c - 3e7*b^2;
      der(c) = 3e7*b^2;
    """).start()

    def slope(_, y):
        slow, fast = 0.04 * y[0] - 1e4 * y[1] * y[2], 3e7 * y[1] ** 2
        return [-slow, slow - fast, fast]

    expected = solve_ivp(slope, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-9, atol=1e-14).y[:, -1]
    assert reactor.trace([1e5], "a", "b", "c")[0] == approx(expected, rel=1e-6, abs=0)


def test_a_stiff_rod_decays_as_its_first_mode(plant):
    rod = plant("""
      parameter Integer n = 200;
      Real T[n](start = {sin(3.141592653589793*i/(n + 1)) for i in 1:n}, each fixed = true);
    equation
      der(T[1]) = (n + 1)^2*(T[2] - 2*T[1]);
      for i in 2:n - 1 loop
        der(T[i]) = (n + 1)^2*(T[i - 1] - 2*T[i] + T[i + 1]);
      end for;
      der(T[n]) = (n + 1)^2*(T[n - 1] - 2*T[n]);
    """).start()
    rate = (2 * 201 * np.sin(np.pi / 402)) ** 2
    assert rod.step_to(0.3)["T[67]"] == approx(np.sin(np.pi / 3) * np.exp(-0.3 * rate), rel=1e-7)


def test_a_jacobian_too_long_to_write_out_serves_as_well(plant, monkeypatch):
    monkeypatch.setattr(slopes, "_SHORT_JACOBIAN", 0)
    monkeypatch.setattr(slopes, "_FEW_DIRECTIONS", 0)
    model = plant("""
      Real x[4](start = {1, 2, 3, 6}, each fixed = true, each nominal = 8), z[4];
    equation
      for i in 1:4 loop
        z[i]^3 + sum(z) = x[i]^3 + sum(x);
        der(x[i]) = 1e8*(sum(z)/4 - x[i]) - z[i] + sin(time);
      end for;
    """).start()
    mean = 3.5 * np.exp(-2) + (np.sin(2) - np.cos(2)) / 2
    assert model.step_to(2)["x[1]"] == approx(mean, abs=1e-6)


@pytest.mark.parametrize(
    "outflows",
    [
        "q1 = 3*sqrt(h1); q2 = 4*h2^0.5;",
        "q1 = 3*sqrt(max(h1, 0)); q2 = 4*sqrt(max(h2, 0));",
        "q1 = if h1 > 0 then 3*sqrt(h1) else 0; q2 = if h2 > 0 then 4*sqrt(h2) else 0;",
        "q1 = 3*sign(h1)*sqrt(abs(h1)); q2 = 4*sign(h2)*sqrt(abs(h2));",
        "q1*abs(q1) = 9*h1; q2*abs(q2) = 16*h2;",
    ],
)
def test_stiff_tanks_run_dry_and_refill_however_the_outflow_is_written(plant, outflows):
    tanks = plant(STIFF_TANKS.format(outflows=outflows))
    for trickle in (0, 1e-9, 1e-7, 1e-6, 1e-4):
        tanks.call("reset")
        tanks.start(feed=trickle)
        assert tanks.trace(np.arange(10, 101, 10), "h1", "h2")[-1] == approx([0, 0], abs=1e-8)
        tanks["feed"] = 12
        assert tanks.trace([105], "h1", "h2")[0] == approx(FROM_EMPTY, abs=1e-6)


@pytest.mark.parametrize(
    "flow", ["sign(a - b)*sqrt(abs(a - b))", "if a > b then sqrt(a - b) else -sqrt(b - a)"]
)
def test_joined_tanks_level_out_and_part_again(plant, flow):
    tanks = plant(f"""
      input Real feed(start = 0);
      Real a(start = 2, fixed = true), b(start = 1, fixed = true);
      Real q = {flow};
    equation
      der(a) = feed - q;
      3*der(b) = q;
    """).start()
    assert tanks.trace(np.arange(1, 101), "a", "b")[-1] == approx([1.25, 1.25], abs=1e-7)
    tanks["feed"] = 1
    gap = solve_ivp(lambda _, d: 1 - 4 / 3 * np.sqrt(abs(d)), (0, 1), [0], rtol=1e-11, atol=1e-13)
    assert tanks.step_to(101)["a"] - tanks["b"] == approx(gap.y[0, -1], abs=1e-6)


@pytest.mark.parametrize(
    ("forcing", "area"),
    [
        ("exp(-((time - 50)/0.1)^2)", 0.1 * np.sqrt(np.pi)),
        ("max(0, 1 - abs(time - 50))", 1),
        ("noEvent(if time > 50 and time < 51 then 1 else 0)", 1),
    ],
)
def test_a_brief_forcing_inside_a_long_calm_step_is_felt(plant, forcing, area):
    model = plant(f"Real y(start = 0, fixed = true);\nequation der(y) = {forcing};")
    assert model.start().step_to(100)["y"] == approx(area, abs=1e-6)


def test_a_late_start_time_costs_no_accuracy(host):
    tanks = host(two_tanks()).start(start_time=1.7e9, h1_start=0, h2_start=0)
    assert tanks.trace([1.7e9 + 5], "h1", "h2")[0] == approx(FROM_EMPTY, abs=1e-4)


def test_a_nonlinear_loop_is_solved_from_a_poor_guess(plant):
    circuit = plant("""
      input Real supply(start = 50);
      output Real v;
    equation
      (supply - v)/1000 = 1e-12*(exp(v/0.025) - 1);
    """).start()
    for supply in (50, -3, 0.7):
        circuit["supply"] = supply
        expected = brentq(lambda v, u=supply: u - v - 1e-9 * np.expm1(v / 0.025), -9, 1, xtol=1e-15)
        assert circuit["v"] == approx(expected, abs=1e-12)


def test_a_loop_finds_the_root_within_its_bounds_however_small(plant):
    water = plant("""
      input Real acid(start = 1e-2);
      output Real H(min = 0, start = 1e-7);
    equation
      H^2 - acid*H = 1e-14;
    """).start()
    for acid, expected in ((1e-2, 1e-2), (-1e-1, 1e-13), (0, 1e-7), (1e-3, 1e-3)):
        water["acid"] = acid
        assert water["H"] == approx(expected, rel=1e-7, abs=0)


def test_a_loop_does_not_jump_over_a_pole_at_its_bound(plant):
    water = plant("""
      input Real acid(start = 1e-4);
      output Real H(min = 0, start = 1e-4);
    equation
      H - 1e-14/H = acid;
    """).start()
    for acid, expected in ((-1e-3, 1e-11), (1e-2, 1e-2), (-1e-1, 1e-13)):
        water["acid"] = acid
        assert water["H"] == approx(expected, rel=1e-6, abs=0)


def test_a_tiny_newton_step_is_not_taken_for_a_solution(plant):
    model = plant("""
      input Real u(start = 1e-25), v(start = 1);
      Real a(start = 1e-50), b;
    equation
      sqrt(a) + a*b = u;
      b^3 + b + a = v;
    """).start()
    model["v"] = 2
    model["u"] = 1
    a, b = model["a"], model["b"]
    assert (np.sqrt(a) + a * b, b**3 + b + a) == approx((1, 2))


def test_an_initial_value_is_found_within_its_bounds(plant):
    model = plant("Real y(max = 0);\ninitial equation y^2 + y = 2;\nequation der(y) = 0;")
    assert model.start()["y"] == approx(-2)


def test_a_loop_follows_a_valve_that_shuts_and_opens(plant):
    line = plant("""
      Real p, q, volume(start = 0, fixed = true);
    equation
      q = max(0, sin(time))*sqrt(5e5 - p);
      q = 2*sqrt(p - 1e5);
      der(volume) = q;
    """).start()
    times = np.arange(1, 9)
    opening = np.maximum(0, np.sin(times))
    assert line.trace(times, "p")[:, 0] == approx(1e5 + 4e5 * opening**2 / (4 + opening**2))


def test_a_loop_drives_a_state(plant):
    model = plant("Real x(start = 1, fixed = true), z;\nequation der(x) = -z; z*exp(z) = x;")
    z = model.start().step_to(2)["z"]
    start = lambertw(1).real
    assert np.exp(z) + expi(z) == approx(np.exp(start) + expi(start) - 2, abs=1e-7)


def test_initial_equations_and_dependent_parameters_follow_what_is_set(plant):
    tank = plant("""
      parameter Real d = 1;
      parameter Real k = 2*d;
      input Real feed(start = 1);
      output Real h(start = 0);
    initial equation
      der(h) = 0;
    equation
      der(h) = feed - k*sqrt(h) - h;
    """).start(d=3, feed=16)
    assert (tank["k"], tank["h"], tank.step_to(9)["h"]) == approx((6, 4, 4))


@pytest.mark.parametrize(
    ("equations", "time", "words"),
    [
        ("der(x) = x^2; y = 0;", 1, "diverges or is singular: x is"),
        ("der(x) = 100*x; y = 0;", np.log(1e150) / 100, "diverges: x has grown"),
        ("der(x) = -1 - sqrt(x); y = 0;", 2 - 2 * np.log(2), "der(x) is not a number"),
        ("der(x) = -1; y^2 = x;", 1, "no solution of the algebraic loop for y"),
        ("der(x) = -1; y = log(x - 2);", 5, "y is not a number"),
        ('der(x) = 1; y = 0; assert(x < 2.5, "100% full");', 1.5, "assertion failed: 100% full"),
        ('der(x) = 1; y = 0; assert(noEvent(x < 2.5), "full");', 1.5, "assertion failed: full"),
        ('der(x) = 1; y = 0; assert(abs(x - 3) > 1e-3, "near");', 1.999, "assertion failed: near"),
    ],
)
def test_a_failure_is_logged_with_its_time_and_variable(plant, equations, time, words):
    model = plant(f"Real x(start = 1, fixed = true), y(start = 1);\nequation {equations}").start()
    with pytest.raises(Failure, match=re.escape(words)) as error:
        model.step_to(5)["y"]
    assert failure_time(error) == approx(time, abs=0.01 if "grown" in words else 1e-6)


def test_an_assertion_that_only_warns_does_so_once(plant):
    model = plant("""
      Real x = sin(time);
    equation
      assert(x < 0.5, "high", AssertionLevel.warning);
    """).start()
    assert model.trace([10, 20], "x")[-1] == approx(np.sin(20))
    assert len(model.log) == 1
    assert "at t = 0.52359877" in model.log[0] and "high" in model.log[0]


def test_a_discontinuity_without_events_that_traps_the_state_is_reported(plant):
    block = plant("Real v(start = 1, fixed = true);\nequation der(v) = 0.5 - sign(v);").start()
    with pytest.raises(Failure, match=r"crawls.* for v") as error:
        block.step_to(10)
    assert failure_time(error) == approx(2, abs=0.01)
