"""KPIs against closed forms and sums worked out on paper."""

from math import exp, inf, isnan, log, pi, sqrt

import numpy as np
import pytest
from pytest import approx

from orchestrator.results import Limit, batches

T = np.linspace(0, 60, 6001)


def lag(t):
    return 1 - np.exp(-np.maximum(t, 0))


def swing(t, damping=0.3):
    t, ringing = np.maximum(t, 0), sqrt(1 - damping**2)
    return 1 - np.exp(-damping * t) * (
        np.cos(ringing * t) + damping / ringing * np.sin(ringing * t)
    )


OVERSHOOT = 100 * exp(-pi * 0.3 / sqrt(1 - 0.3**2))


@pytest.fixture
def tracked(made):
    def score(output, setpoint, time=T, **options):
        columns = {"time": time, "p.y": output, "c.setpoint.p.y": setpoint + 0 * time}
        return {key.split(".")[-1]: it for key, it in made(columns, **options).kpis.items()}

    return score


@pytest.mark.parametrize("size", [3, -3])
def test_a_lag_has_its_closed_form_integrals_and_settling_time(tracked, size):
    kpis = tracked(5 + size * lag(T - 10), np.where(T < 10, 5, 5 + size))
    assert (kpis["iae"], kpis["ise"], kpis["max_error"]) == approx((3, 4.5, 3), rel=1e-4)
    assert kpis["settling_time"] == approx(log(50), rel=1e-5)
    assert kpis["overshoot"] == 0


@pytest.mark.parametrize("size", [2, -2])
def test_a_start_away_from_the_setpoint_is_a_step(tracked, size):
    assert tracked(300 + size * swing(T), 300 + size)["overshoot"] == approx(OVERSHOOT, rel=1e-4)


def test_of_several_steps_the_worst_counts(tracked):
    output = 10 * lag((T - 1) / 1.5) - swing(3 * (T - 40))
    kpis = tracked(output, np.select([T < 1, T < 40], [0, 10], 9))
    assert kpis["overshoot"] == approx(OVERSHOOT, rel=1e-3)
    assert kpis["settling_time"] == approx(1.5 * log(50), rel=1e-4)


def test_an_output_that_is_still_on_its_way_has_not_overshot(tracked):
    # At t = 1 the output is at 2, below the new and lower setpoint, and goes on rising to it.
    output = np.where(T < 1, 2 * T, 2 + 3 * lag(T - 1))
    kpis = tracked(output, np.where(T < 1, 10, 5))
    assert (kpis["overshoot"], kpis["settling_time"]) == (0, inf)


def test_an_offset_never_settles(tracked):
    assert tracked(0.97 * lag(T), 1)["settling_time"] == inf


def test_settling_counts_the_last_entry_into_the_band(tracked):
    output = lag(T) + np.where(T >= 20, 0.5 * np.exp(20 - T), 0)
    assert tracked(output, 1)["settling_time"] == approx(20 + log(25), rel=1e-4)


def test_a_ramp_is_one_step_and_following_it_costs_nothing(tracked):
    ramp = np.clip(T - 10, 0, 5)
    kpis = tracked(ramp + np.where(abs(T - 20) < 1e-6, 0.5, 0), ramp)
    assert kpis["overshoot"] == approx(10)
    assert kpis["iae"] == approx(0.5 * 0.01, abs=1e-4)


@pytest.mark.parametrize(
    ("output", "setpoint"),
    [(np.sin(T - 0.1), np.sin(T)), (108.03574 + np.sin(T), 108.0357), (T * 0, 0)],
    ids=["a sine", "a rounded setpoint", "at rest"],
)
def test_with_no_step_there_is_no_overshoot_or_settling_time(tracked, output, setpoint):
    kpis = tracked(output, setpoint)
    assert isnan(kpis["overshoot"]) and isnan(kpis["settling_time"])
    assert kpis["iae"] == approx(np.trapezoid(abs(output - setpoint), T))


def test_limits_are_scored_on_both_sides(made):
    columns = {"time": [0, 1, 2, 3, 4], "p.y": [-1e-14, 12, 10, -1, 5]}
    kpis = made(columns, limits={"p.y": Limit(0, 10)}).kpis
    names = ("min", "max", "violation_peak", "violation_integral", "violation_share")
    assert [kpis[f"c.p.y.{name}"] for name in names] == approx([-1, 12, 2, 3, 0.4])


def test_moves_count_from_the_start_value_and_rates_go_by_the_period(made):
    tally = {"samples": 4, "total_seconds": 2.0, "worst_seconds": 1.5, "clipped_moves": 3}
    result = made({"time": range(6), "p.u": [1, 1, 4, 4, 2, 2]}, period=2, loop=tally)
    assert result.kpis == {
        "c.p.u.travel": 6,
        "c.p.u.largest_move": 3,
        "c.p.u.squared_moves": 14,
        "c.p.u.largest_rate": 1.5,
        "c.p.u.squared_rate_integral": 7,
        "c.clipped_moves": 3,
        "c.failed_solves": 0,
        "c.mean_seconds": 0.5,
        "c.worst_seconds": 1.5,
        "c.setup_seconds": 0,
    }


@pytest.mark.parametrize("block", [1, 7, 100])
def test_the_size_of_the_blocks_changes_nothing(made, monkeypatch, block):
    time = T[::10]
    columns = {
        "time": time,
        "p.u": np.sin(time),
        "p.y": swing(time) - 2 * swing(time - 30),
        "c.setpoint.p.y": np.where(time < 30, 1, -1),
    }
    limits = {"p.y": Limit(-1.2, 1.1)}
    whole = made(columns, limits=limits).kpis
    monkeypatch.setattr(batches, "_FEWEST_VALUES", 1)
    assert made(columns, limits=limits, block=block).kpis == approx(whole, nan_ok=True)


def test_a_missing_value_is_not_scored_as_a_good_one(made):
    columns = {"time": range(4), "p.y": [0, 1, np.nan, 1], "c.setpoint.p.y": [1] * 4}
    kpis = made(columns, limits={"p.y": Limit(max=2)}).kpis
    assert [key for key, value in kpis.items() if ".p.y." in key and not isnan(value)] == []
