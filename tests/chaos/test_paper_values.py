"""The values of Aliyev and Gatzke (2009), and those computed from their equations with SciPy."""

import numpy as np
import pytest
from casadi import SX, Function, jacobian

from orchestrator.chaos import expand
from orchestrator.distributions import Uniform
from orchestrator.model import dynamics

VALVE = {"k2": Uniform(2.7, 3.3)}
EMPTY = {"h1_start": 0, "h2_start": 0}


def test_the_tensors_are_the_printed_ones(two_tanks):
    basis = expand(two_tanks, VALVE, 2).basis
    printed = [
        [[1, 0, 0], [0, 1 / 3, 0], [0, 0, 1 / 5]],
        [[0, 1, 0], [1, 0, 2 / 5], [0, 2 / 5, 0]],
        [[0, 0, 1], [0, 2 / 3, 0], [1, 0, 2 / 7]],
    ]
    for k, j, i in np.ndindex(3, 3, 3):
        assert basis.tensor(i, j, k) == pytest.approx(printed[k][j][i], abs=1e-15)
    assert basis.tensor(1, 1, 1, 1) == pytest.approx(3 / 5)
    assert basis.tensor(1, 0, 0, 1) == 1


def test_two_parameters_order_their_terms_as_printed(two_tanks):
    basis = expand(two_tanks, VALVE | {"k3": Uniform(3, 5)}, 2).basis
    assert basis.terms == ((0, 0), (1, 0), (0, 1), (1, 1), (2, 0), (0, 2))


def test_the_first_order_model_has_the_printed_matrices(two_tanks):
    ode = dynamics(expand(two_tanks, VALVE, 1, taylor=1).model, ["F1"], [])
    assert [each.name for each in ode.states] == ["h1_c0", "h1_c1", "h2_c0", "h2_c1"]
    x, u = SX.sym("x", 4), SX.sym("u")
    rate = ode.derivatives(0, x, u)
    a, b, g = Function("parts", [x, u], [jacobian(rate, x), jacobian(rate, u), rate])(0, 0)
    printed = [
        [-3 / 8, -1 / 80, 0, 0],
        [-3 / 80, -3 / 8, 0, 0],
        [3 / 16, 1 / 160, -1 / 3, 0],
        [3 / 160, 3 / 16, 0, -1 / 3],
    ]
    assert a.full() == pytest.approx(np.array(printed), abs=1e-14)
    assert b.elements() == [1, 0, 0, 0]
    assert g.elements() == pytest.approx([-6, -0.6, 0, 0.3], abs=1e-14)


def test_order_zero_fills_as_the_printed_closed_form(two_tanks, simulate):
    t = np.array([1.0, 5, 12])
    model = expand(two_tanks, VALVE, 0, taylor=1).model
    h1, h2 = simulate(model, ["h1_mean", "h2_mean"], t, **EMPTY).T
    assert h1 == pytest.approx(16 - 16 * np.exp(-3 * t / 8))
    assert h2 == pytest.approx(9 - 81 * np.exp(-t / 3) + 72 * np.exp(-3 * t / 8))


@pytest.mark.parametrize(
    ("taylor", "start", "h1", "h2", "steady"),
    [
        (1, EMPTY, [13.591610, -2.251390], [4.730172, 0.487887], [16.107023, -3.210702]),
        (
            1,
            EMPTY,
            [13.591634, -2.253144, 0.090626],
            [4.730164, 0.488443, -0.024940],
            [16.107311, -3.219316, 0.214621],
        ),
        (2, EMPTY, [14.029657, -2.119898], [5.522332, 0.393762], [16.161375, -3.222612]),
        (
            None,
            {},
            [16.081032, -2.715290, 0.162053, -0.004016],
            [8.980588, 0.512806, -0.038801, 0.000870],
            [16.161616, -3.238815, 0.324615, -0.025866],
        ),
    ],
)
def test_the_coefficients_are_the_tabled_ones(two_tanks, simulate, taylor, start, h1, h2, steady):
    expansion = expand(two_tanks, VALVE, len(h1) - 1, taylor=taylor)
    names = expansion.coefficients("h1") + expansion.coefficients("h2")
    early, late = simulate(expansion.model, names, [5, 200], **start)
    assert early == pytest.approx(h1 + h2, abs=1e-6)
    assert late == pytest.approx(steady + [9] + [0] * (len(h2) - 1), abs=1e-6)


def test_the_steady_statistics_are_those_of_the_closed_form(two_tanks, simulate):
    (late,) = simulate(expand(two_tanks, VALVE, 4).model, ["h1_mean", "h1_std"], [200])
    assert late == pytest.approx([144 / 8.91, 1.875584], abs=1e-6)


def test_order_zero_is_the_nominal_plant(two_tanks, simulate):
    model = expand(two_tanks, VALVE, 0).model
    (levels,) = simulate(model, ["h1_c0", "h2_mean", "h1_std"], [5], **EMPTY)
    assert levels == pytest.approx([14.140649, 5.948115, 0], abs=1e-6)


def test_a_taylor_point_replaces_the_start(two_tanks, simulate):
    empty = two_tanks.with_values(EMPTY)
    model = expand(empty, VALVE, 1, taylor=2, taylor_point={"h1": 16, "h2": 9}).model
    assert simulate(model, ["h2_c0"], [5]) == pytest.approx(5.522332, abs=1e-6)
