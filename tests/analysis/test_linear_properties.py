"""Poles, zeros, gains and hidden modes, against closed forms and python-control."""

from dataclasses import replace

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad_vec
from scipy.linalg import block_diag, expm
from scipy.signal import cont2discrete, tf2ss

from orchestrator import InputError
from orchestrator.analysis import (
    LinearModel,
    dc_gain,
    poles,
    require_detectable,
    require_stabilisable,
    rga,
    transfer_function,
    uncontrollable_modes,
    unobservable_modes,
    zeros,
)

system = LinearModel.from_matrices
SEEDS = range(12)


def random_model(seed, n=4, m=2, p=2):
    rng = np.random.default_rng(seed)
    return system(rng.normal(size=(n, n)), rng.normal(size=(n, m)), rng.normal(size=(p, n)))


def in_other_units(model, seed):
    """Scale each state, input and output by up to eight decades either way."""
    rng = np.random.default_rng(seed)
    x, u, y = (10 ** rng.uniform(-8, 8, len(each)) for each in (model.x0, model.u0, model.y0))
    return system(
        x[:, None] * model.a / x,
        x[:, None] * model.b / u,
        y[:, None] * model.c / x,
        y[:, None] * model.d / u,
    )


def rotated(model, seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=model.a.shape))[0]
    return system(turn.T @ model.a @ turn, turn.T @ model.b, model.c @ turn, model.d)


def rod(n):
    a = -2 * np.eye(n) + np.eye(n, k=1) + np.eye(n, k=-1)
    return system(a * n**2, np.eye(n)[:, :1], np.eye(n)[-1:])


def assert_same_roots(found, expected, rtol=1e-6):
    assert len(found) == len(expected)
    for root in expected:
        assert np.abs(found - root).min() <= rtol * abs(root)


@pytest.mark.parametrize("seed", SEEDS)
def test_zeros_are_those_of_python_control_in_any_units(seed):
    model = random_model(seed, n=5)
    expected = control.zeros(model.to_control())
    assert_same_roots(zeros(in_other_units(model, seed)), expected[np.abs(expected) < 1e8])


@pytest.mark.parametrize("seed", SEEDS)
def test_a_tall_or_wide_plant_has_only_the_zeros_common_to_its_parts(seed):
    above = [np.polymul([1, -2], [1, 5]), np.polymul([1, -2], [3, 1])]
    tall = rotated(system(*tf2ss(above, np.poly([-1, -3, -4]))), seed)
    wide = system(tall.a.T, tall.c.T, tall.b.T)
    assert_same_roots(zeros(in_other_units(tall, seed)), [2])
    assert_same_roots(zeros(in_other_units(wide, seed)), [2])
    assert zeros(random_model(seed, m=3, p=2)).size == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_a_hidden_mode_is_found_in_any_units_and_is_no_zero(seed):
    a = [[-1, 1, 1], [0, -2, 0.5], [0, 0, 0.7]]
    model = in_other_units(rotated(system(a, [[0], [1], [0]], [[1, 0, 1]]), seed), seed)
    (mode,) = uncontrollable_modes(model)
    assert (mode.pole, mode.stable) == (pytest.approx(0.7), False)
    assert unobservable_modes(model) == []
    assert zeros(model).size == 0
    for each in (model, model.discretise(0.1)):
        with pytest.raises(InputError, match="cannot be stabilised"):
            require_stabilisable(each)


@pytest.mark.parametrize("seed", SEEDS)
def test_units_hide_no_mode(seed):
    model = in_other_units(random_model(seed, m=1, p=1), seed)
    for each in (model, model.discretise(0.01)):
        assert uncontrollable_modes(each) == unobservable_modes(each) == []


def test_two_integrators_on_one_input_cannot_be_stabilised():
    model = system(np.zeros((2, 2)), [[1], [3]], np.eye(2))
    with pytest.raises(InputError, match=r"s = 0 \(in x1, x2\).*u1"):
        require_stabilisable(model)


def test_speed_alone_does_not_show_position():
    model = system([[0, 1], [0, 0]], [[0], [1]], np.eye(2)).discretise(0.3)
    require_detectable(model, ["y1"])
    with pytest.raises(InputError, match=r"not detectable.*z = 1 \(in x1\).*y2"):
        require_detectable(model, ["y2"])


def test_an_undamped_oscillation_that_no_input_moves_is_refused():
    a = block_diag([[0, 2], [-2, 0]], -1)
    with pytest.raises(InputError, match="± 2j"):
        require_stabilisable(system(a, [[0], [0], [1]], [[1, 0, 1]]))


def test_a_stiff_plant_keeps_its_slow_modes():
    a = [[-1e8, 0, 0], [1, -1e-3, 0], [0, 1e-3, 1e-4]]
    model = system(a, [[1e8], [0], [0]], [[0, 1, 1]])
    require_stabilisable(model)
    assert_allclose(poles(model), [-1e8, -1e-3, 1e-4])
    assert_same_roots(zeros(model), [-9e-4], rtol=1e-4)
    assert dc_gain(model).item() == pytest.approx(-9000)


def test_a_long_rod_is_minimal_and_has_no_zeros():
    model = rod(60)
    assert uncontrollable_modes(model) == unobservable_modes(model) == []
    assert zeros(model).size == 0
    assert dc_gain(model).item() == pytest.approx(1 / 61 / 60**2)


def test_the_middle_of_a_rod_shows_only_the_even_modes():
    model = replace(rod(31), c=np.eye(31)[15:16])
    assert len(unobservable_modes(model)) == 15
    assert len(transfer_function(model, "y1", "u1").poles) == 16


@pytest.mark.parametrize("seed", SEEDS)
def test_only_outputs_that_integrate_have_infinite_gain(seed):
    a = [[0, 1, 0], [0, 0, 0], [0, 0, -2]]
    model = rotated(system(a, [[0, 0], [-1, 0], [1, 3]], [[1, 0, 1], [0, 0, 1]]), seed)
    for each in (model, model.discretise(0.5)):
        assert_allclose(dc_gain(each), [[-np.inf, 1.5], [0.5, 1.5]], rtol=1e-6)
    assert list(poles(model)[1:]) == [0, 0]
    assert rga(model) is None


@pytest.mark.parametrize("seed", SEEDS)
def test_the_rga_of_a_square_plant_does_not_depend_on_units(seed):
    model = random_model(seed, m=3, p=3)
    gain = control.dcgain(model.to_control())
    assert_allclose(dc_gain(model), gain, rtol=1e-8)
    assert_allclose(rga(in_other_units(model, seed)), gain * np.linalg.inv(gain).T, rtol=1e-6)


def test_rga_of_wide_and_singular_plants():
    assert_allclose(rga(system([[-1]], [[3, 4]], [[1]])), [[9 / 25, 16 / 25]])
    assert rga(system([[-1]], [[3, 4]], [[1], [2]])) is None


@pytest.mark.parametrize(
    ("above", "below", "text"),
    [
        ([2], [30, 13, 1], "2 / ((10 s + 1)(3 s + 1))"),
        ([-8, 2], [4, 1, 1], "2 (-4 s + 1) / (4 s^2 + 1 s + 1)"),
        ([3], [5, 1, 0], "3 / (s (5 s + 1))"),
        ([3, 0], [5, 1], "3 s / (5 s + 1)"),
        ([1, 1], [2, 3, 1], "1 / (2 s + 1)"),
        ([4], [1, 0, 0], "4 / s^2"),
    ],
)
def test_transfer_functions_are_written_with_time_constants(above, below, text):
    assert str(transfer_function(system(*tf2ss(above, below)), "y1", "u1")) == text


@pytest.mark.parametrize("seed", SEEDS)
def test_transfer_functions_have_the_response_of_the_model(seed):
    for model in (random_model(seed), random_model(seed).discretise(0.2)):
        expected = model.to_control()(0.3 + 2j)[1, 0]
        assert transfer_function(model, "y2", "u1")(0.3 + 2j) == pytest.approx(expected)


def test_discretisation_is_scipys_and_carries_the_drift():
    model = replace(random_model(1), drift=np.arange(4.0))
    inputs = np.column_stack([model.b, model.drift])
    a, b, *_ = cont2discrete((model.a, inputs, model.c, np.zeros((2, 3))), 0.6)
    for sampled in (model.discretise(0.6), model.discretise(0.2).discretise(0.6)):
        assert_allclose(sampled.a, a)
        assert_allclose(np.column_stack([sampled.b, sampled.drift]), b)
    with pytest.raises(InputError, match="no whole multiple"):
        model.discretise(0.2).discretise(0.5)


def test_noise_is_the_integral_of_its_spread():
    model, intensity = random_model(2), np.diag([1.0, 2, 0, 3])
    exact, _ = quad_vec(lambda t: expm(model.a * t) @ intensity @ expm(model.a.T * t), 0, 1.5)
    assert_allclose(model.discretise_noise(intensity, 1.5), exact, rtol=1e-9)


def test_noise_of_a_stiff_model_is_its_stationary_variance():
    model = system(np.diag([-1e7, 0]), [[1], [1]], [[1, 1]])
    assert_allclose(model.discretise_noise(np.eye(2), 30), np.diag([0.5e-7, 30]))


def test_python_control_gets_the_names():
    model = replace(random_model(0), inputs=("a.b", "a_b"), outputs=("t.h[1]", "t.h[2]"))
    converted = model.discretise(2).to_control()
    assert converted.input_labels == ["a_b", "a_b_"]
    assert (converted.output_labels, converted.dt) == (["t_h[1]", "t_h[2]"], 2)
