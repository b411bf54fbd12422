"""Expansions against large samples of plants that are written out again in NumPy."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

from orchestrator.chaos import expand
from orchestrator.distributions import parse_distribution

REACTOR = """
model Reactor
  parameter Real rate = 1, feed = 1, cooling = 2;
  parameter Real loss = 0.5 + cooling;
  input Real jacket(start = 0.2);
  Real c(start = 0.5, fixed = true), T(start = 0, fixed = true);
  output Real heat = rate*exp(T/(1 + T/20))*c;
  output Real excess = T;
equation
  der(c) = feed - c - heat;
  der(T) = 1.5*heat - loss*(T - jacket);
end Reactor;
"""

PENDULUM = """
model Pendulum
  parameter Real angle_start = 1, drag = 0.3;
  Real angle(start = angle_start, fixed = true), speed(start = 0, fixed = true);
  output Real height = 1 - cos(angle);
equation
  der(angle) = speed;
  der(speed) = -sin(angle) - drag*speed*abs(speed);
end Pendulum;
"""


def draws(*distributions):
    shares = stats.qmc.Sobol(len(distributions), seed=1).random_base2(13)
    return [each.ppf(column) for each, column in zip(distributions, shares.T, strict=True)]


def final_states(rates, start, stop):
    def flat(t, x):
        return np.ravel(rates(*x.reshape(len(start), -1)))

    states = solve_ivp(flat, (0, stop), np.ravel(start), t_eval=[stop], rtol=1e-7, atol=1e-9).y
    return states.reshape(len(start), -1)


@pytest.fixture
def errors(modelica, simulate):
    """Return, for each order, the worst error of a mean or a spread as a share of that spread."""

    def measure(text, uncertain, orders, samples, stop):
        model = modelica(text)
        uncertain = {name: parse_distribution(each) for name, each in uncertain.items()}
        names = [f"{name}_{kind}" for name in samples for kind in ("mean", "std")]
        truth = np.array([(each.mean(), each.std()) for each in samples.values()])
        found = (simulate(expand(model, uncertain, k).model, names, [stop]) for k in orders)
        return [np.max(abs(each.reshape(-1, 2) - truth) / truth[:, 1:]) for each in found]

    return measure


def test_a_reactor_with_three_kinds_of_distribution_converges(errors):
    rate, feed, cooling = draws(
        stats.lognorm(0.3), stats.beta(2, 3, 0.6, 1), stats.gamma(16, 0, 0.125)
    )

    def heat(c, temperature):
        return rate * np.exp(temperature / (1 + temperature / 20)) * c

    def rates(c, temperature):
        released = heat(c, temperature)
        return feed - c - released, 1.5 * released - (0.5 + cooling) * (temperature - 0.2)

    c, temperature = final_states(rates, [0.5 + 0 * rate, 0 * rate], 2)
    uncertain = {
        "rate": "lognormal(0, 0.3)",
        "feed": "beta(2, 3, 0.6, 1.6)",
        "cooling": "gamma(16, 0.125)",
    }
    samples = {"heat": heat(c, temperature), "excess": temperature}
    first, second, third = errors(REACTOR, uncertain, (1, 2, 3), samples, 2)
    assert first > 0.01 > third
    assert first > second > third


def test_a_pendulum_with_an_uncertain_start_and_piecewise_drag_converges(errors):
    start, drag = draws(stats.norm(1.2, 0.25), stats.uniform(0.1, 0.4))
    angle, _ = final_states(lambda a, w: (w, -np.sin(a) - drag * w * abs(w)), [start, 0 * start], 5)
    uncertain = {"angle_start": "normal(1.2, 0.25)", "drag": "uniform(0.1, 0.5)"}
    found = errors(PENDULUM, uncertain, (1, 2, 4), {"height": 1 - np.cos(angle)}, 5)
    assert found[0] > 0.01 > found[2]
    assert found == sorted(found, reverse=True)


def test_a_tank_that_overflows_for_some_feeds_converges(errors):
    text = """
    model Weir
      parameter Real feed = 1;
      output Real h(start = 0, fixed = true);
    equation
      der(h) = feed - 0.5*h - 3*max(h - 1.9, 0);
    end Weir;
    """
    (feed,) = draws(stats.norm(1, 0.2))
    (h,) = final_states(lambda h: [feed - 0.5 * h - 3 * np.maximum(h - 1.9, 0)], [0 * feed], 4)
    second, sixth = errors(text, {"feed": "normal(1, 0.2)"}, (2, 6), {"h": h}, 4)
    assert second > 0.01 > sixth


def test_five_parameters_converge_on_the_sparse_rule(errors):
    text = """
    model Decay
      parameter Real a = 1, b = 1, c = 1, d = 1, e = 1;
      output Real x(start = e, fixed = true);
    equation
      der(x) = -a*x/(b + x) + c*exp(-d*x);
    end Decay;
    """
    a, b, c, d, e = draws(*[stats.uniform(0.6, 0.8)] * 3, *[stats.norm(1, 0.15)] * 2)
    (x,) = final_states(lambda x: [-a * x / (b + x) + c * np.exp(-d * x)], [e], 2)
    uncertain = dict.fromkeys("abc", "uniform(0.6, 1.4)") | dict.fromkeys("de", "normal(1, 0.15)")
    first, second = errors(text, uncertain, (1, 2), {"x": x}, 2)
    assert first > 0.01 > second


def test_an_algebraic_loop_that_starts_at_rest_converges(errors):
    text = """
    model Diode
      parameter Real r = 1, supply = 2;
      output Real v;
      output Real i(start = 0.5);
    initial equation
      der(v) = 0;
    equation
      supply + time - v = r*i + log(1 + i^2) + i^3;
      der(v) = i - v - 0.1*v^3;
    end Diode;
    """
    r, supply = draws(stats.uniform(0.5, 1), stats.norm(2, 0.3))

    def solved(function):
        low, high = 0 * r - 5, 0 * r + 5
        for _ in range(40):
            middle = (low + high) / 2
            above = function(middle) > 0
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        return low

    def drop(i):
        return r * i + np.log(1 + i**2) + i**3

    def current(t, v):
        return solved(lambda i: drop(i) + v - supply - t)

    rest = solved(lambda v: drop(v + 0.1 * v**3) + v - supply)
    _, v = final_states(
        lambda t, v: (1 + 0 * t, current(t, v) - v - 0.1 * v**3), [0 * r, rest], 0.5
    )
    uncertain = {"r": "uniform(0.5, 1.5)", "supply": "normal(2, 0.3)"}
    first, third = errors(text, uncertain, (1, 3), {"v": v, "i": current(0.5, v)}, 0.5)
    assert third < min(0.002, first)
