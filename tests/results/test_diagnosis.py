"""Warnings that are read off the rows."""

import numpy as np
import pytest

from orchestrator import load_study
from orchestrator.results import Limit, batches
from orchestrator.results.diagnosis import diagnosed

T = np.linspace(0, 60, 601)


@pytest.fixture(params=[None, 7], ids=["whole", "in pieces"])
def warned(made, monkeypatch, request):
    monkeypatch.setattr(batches, "_FEWEST_VALUES", 1)

    def find(columns, **options):
        columns = {"time": T} | {name: values + 0 * T for name, values in columns.items()}
        return " ".join(diagnosed(made(columns, block=request.param, **options).record).warnings)

    return find


def test_a_violation_names_the_limit_the_time_the_size_and_the_saturated_actuator(warned):
    columns = {"p.u": np.minimum(T, 8), "p.y": 15 - abs(T - 30) / 2}
    text = warned(columns, limits={"p.y": Limit(max=12), "p.u": Limit(0, 8)})
    assert "p.y violates its limit, max = 12, first at t = 24.1, and by 3 m at t = 30." in text
    assert "p.u was saturated at max = 8" in text


def test_a_limit_that_varies_is_read_from_its_column(warned, made):
    columns = {"p.y": 5 + 0 * T, "c.min.p.y": np.where(T < 30, 4, 7)}
    assert "min = 7, first at t = 30, and by 2 m" in warned(columns, limits={"p.y": Limit()})
    assert made({"time": T} | columns, limits={"p.y": Limit()}).kpis["c.p.y.violation_peak"] == 2


@pytest.mark.parametrize(
    ("output", "warns"),
    [
        (np.minimum(T, 10.001), False),
        (np.maximum(15 - T, 9), False),
        (15 - T / 20, True),
        (np.maximum(15 - abs(T - 2), 9), True),
    ],
    ids=["rests on it", "starts beyond and returns", "never returns", "first goes further"],
)
def test_what_counts_as_a_violation(warned, output, warns):
    assert bool(warned({"p.y": output}, limits={"p.y": Limit(max=10)})) == warns


@pytest.mark.parametrize(
    ("error", "word"),
    [
        (np.exp(T / 10) * np.cos(T), "diverges"),
        (1e-3 * np.exp(T / 5), "diverges"),
        (4 - 3 * np.exp(-T), "strays"),
        (np.exp(-T / 10) * np.cos(T), ""),
        (0.5 + 0.5 * np.exp(-T), ""),
        (1e-14 * T**2, ""),
    ],
    ids=["swings up", "runs away", "wrong way", "settles", "offset", "rounding"],
)
def test_what_counts_as_divergence(warned, error, word):
    text = warned({"p.y": 2 + error, "c.setpoint.p.y": 2})
    assert f"p.y {word} from its setpoint" in text if word else not text


def test_an_output_may_stray_within_a_band_of_limits(warned):
    columns = {"p.y": 6 - 3 * np.exp(-T), "c.setpoint.p.y": 2}
    assert not warned(columns, limits={"p.y": Limit(0, 10)})


def test_a_drift_within_the_sensors_noise_is_no_divergence(warned):
    columns = {"p.y": 0.1 * (T / 60) ** 2, "c.setpoint.p.y": 0}
    noisy = {"study": {"loops": {"c": {"noise": {"p.y": 0.05}}}}}
    assert warned(columns) and not warned(columns, provenance=noisy)


def test_many_failed_solves_are_counted(warned):
    text = warned({"p.u": 1, "c.failed": T < 20}, loop={"samples": 600, "failed_solves": 200})
    assert "200 of 600 solves failed, the last at t = 19.9" in text


def test_limits_that_contradict_each_other_are_warned_of(pi_study):
    # With F1 = 8, the level comes to rest at (8 / 4)² = 4.
    limits = {"tanks.F1": {"min": 0, "max": 8}, "tanks.h2": {"min": 10}}
    study = load_study(pi_study(), {"loops.level.limits": limits, "simulation.stop_time": 150})
    text = diagnosed(study.run().record).warnings[0]
    assert "min = 10, first at t = 0, and by 6 m" in text
    assert "tanks.F1 was saturated at max = 8" in text
