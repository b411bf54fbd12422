"""Lags and realisations, from data that SciPy makes of known plants."""

import json
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from orchestrator import InputError
from orchestrator.analysis import LinearModel, dc_gain, load_linear, poles
from orchestrator.analysis.identification.fitting import state_space, step_fits
from orchestrator.analysis.identification.lags import fit_lag
from orchestrator.analysis.identification.records import Trial
from orchestrator.analysis.storage import as_json

TIMES = np.arange(-10, 150.0)


def step(above, below, delay=0):
    response = signal.step((above, below), T=np.arange(150.0))[1]
    return 7 + np.pad(response, (10 + delay, 0))[:160]


def logged(above, below, u, noise=0.0):
    """Return the test of one output, with a transfer function for each column of u."""
    times = np.arange(len(u))
    parts = zip(above, below, u.T, strict=True)
    y = sum(signal.lsim((b, a), each, times, interp=False)[1] for b, a, each in parts)
    return Trial(20 + u, np.random.default_rng(0).normal(100 + y, noise)[:, None])


def fitted(trial, **options):
    inputs = [f"u{j}" for j in range(trial.u.shape[1])]
    return state_space([trial], (inputs, ["y"]), 1.0, precision=1e-3, **options)


@pytest.mark.parametrize(
    ("response", "text"),
    [
        (step([-2], [12, 1]), "-2 / (12 s + 1)"),
        (step([3], [100, 25, 1]), "3 / ((20 s + 1)(5 s + 1))"),
        (step([3], [25, 2, 1]), "3 / (25 s^2 + 2 s + 1)"),
        (step([1], [15, 1], delay=9), "1 exp(-9 s) / (15 s + 1)"),
        (step([0.5], [1, 0]), "0.5 / s"),
        (step([0.5], [20, 1, 0]), "0.5 / (s (20 s + 1))"),
        (7 + 4.0 * (TIMES >= 0), "4"),
        (np.full(160, 7.0), "0"),
    ],
)
def test_each_form_of_lag_is_recognised(response, text):
    assert str(fit_lag(TIMES, response)[0]) == text


@pytest.mark.parametrize("seed", range(3))
def test_noise_makes_no_second_lag_and_no_gain_out_of_nothing(seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, 160)
    lag, errors = fit_lag(TIMES, step([2], [12, 1]) + noise)
    assert (lag.gain, *lag.time_constants) == pytest.approx((2, 12), rel=0.06)
    assert errors.std() == pytest.approx(noise.std(), rel=0.03)
    assert fit_lag(TIMES, noise)[0].gain == 0


@pytest.mark.parametrize(("noise", "tolerance"), [(0, 1e-3), (0.1, 0.08)])
def test_steps_in_one_log_need_not_have_settled(noise, tolerance):
    levels = [[0, 0], [2, 0], [2, 3], [-1, 3], [-1, -2], [4, -2], [4, 1]]
    trial = logged([[2], [-1]], [[20, 1], [8, 1]], np.repeat(levels, 40, axis=0), noise)
    model, found = fitted(trial)
    assert_allclose(-1 / np.log(poles(model).real), [8, 20], rtol=tolerance)
    assert_allclose(dc_gain(model), [[2, -1]], rtol=tolerance / 2)
    assert_allclose([*model.u0, *model.y0], [20, 20, 100], atol=0.05)
    assert found.misfit < 0.02
    fits = list(step_fits([trial], model, 1.0))
    assert_allclose([fit.lag.gain for fit in fits], [2, 2, 2, -1, -1, -1], rtol=tolerance)


def test_a_random_binary_input_gives_the_model_and_no_lags():
    u = np.pad(np.random.default_rng(1).choice([-1.0, 1], (600, 1)), ((10, 0), (0, 0)))
    trial = logged([[-8, 2]], [[24, 11, 1]], u, 0.01)
    model, _ = fitted(trial)
    assert_allclose(-1 / np.log(poles(model).real), [3, 8], rtol=0.05)
    assert [fit for fit in step_fits([trial], model, 1.0) if fit.times[-1] > 20] == []


def test_an_integrator_is_found_to_be_one():
    model, _ = fitted(logged([[0.1]], [[6, 1, 0]], np.repeat([[0], [1], [-2], [0]], 50, 0), 0.005))
    assert poles(model).real == pytest.approx([np.exp(-1 / 6), 1], rel=5e-3)
    assert dc_gain(model) == np.inf


def test_dead_time_is_realised_as_states():
    u = np.repeat([[0.0], [1]], [10, 150], axis=0)
    model, found = fitted(Trial(u, step([1], [15, 1], delay=12)[:, None]))
    assert len(model.states) <= 13
    assert found.misfit < 2e-3


def test_hankel_singular_values_are_those_of_the_gramians():
    u = np.repeat([[0.0], [1]], [5, 39], axis=0)
    _, found = fitted(logged([[3]], [[2, 1]], u))
    pole = np.exp(-1 / 2)
    assert found.singular_values[0] == pytest.approx(3 * (1 - pole) / (1 - pole**2))
    assert found.singular_values[1] < 1e-10


def test_a_given_order_is_kept_unless_the_tests_cannot_show_it():
    trial = logged([[3]], [[100, 25, 1]], np.repeat([[0.0], [1]], [10, 150], axis=0))
    assert len(fitted(trial, order=1)[0].states) == 1
    with pytest.raises(InputError, match="no more than 2 states"):
        fitted(trial, order=9)


MODEL = replace(LinearModel.from_matrices([[1 / 3]], [[2, 3]], [[4]], period=0.1), y0=np.ones(1))


def test_a_saved_model_comes_back_exactly(tmp_path):
    (tmp_path / "model.json").write_text(as_json(MODEL))
    for key, value in vars(load_linear(tmp_path)).items():
        assert np.array_equal(value, getattr(MODEL, key))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 2}, "has format 2"),
        ({"B": [[1]]}, "B: it must hold 1 by 2 finite numbers"),
        ({"A": [[None]]}, "A: it must hold"),
        ({"inputs": ["u", "u"]}, "inputs: it must be a list of names"),
        ({"period": 0}, "period: it must be positive"),
    ],
)
def test_a_damaged_model_is_refused(tmp_path, change, words):
    (tmp_path / "m.json").write_text(json.dumps(json.loads(as_json(MODEL)) | change))
    with pytest.raises(InputError, match=words):
        load_linear(tmp_path / "m.json")
