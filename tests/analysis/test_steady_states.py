"""Steady states, linearisation and the operating window, on plants with closed forms."""

import numpy as np
import pytest
from casadi import DM, SX, exp, sin, sqrt, vertcat
from numpy.testing import assert_allclose
from scipy.optimize import brentq

from orchestrator import InputError
from orchestrator.analysis import linearise, operating_window, poles, steady_state
from orchestrator.model import Initial, Model, Variable, dynamics


def plant(equations, x_start, u_start, outputs=None):
    """Return the dynamics of x' = equations(x, u), with the names x0, x1, ... and u0, u1, ...."""
    x, u = SX.sym("x", len(x_start)), SX.sym("u", len(u_start))
    inputs = tuple(Variable(f"u{i}", u[i], start) for i, start in enumerate(u_start))
    states = tuple(Variable(f"x{i}", x[i]) for i in range(len(x_start)))
    derivatives, initial = vertcat(*equations(x, u)), Initial(SX(DM(x_start)))
    model = Model("Plant", SX.sym("t"), (), inputs, states, derivatives, initial)
    return dynamics(model, [each.name for each in inputs], outputs or [s.name for s in states])


def tanks(x, u):
    return [u[0] - 3 * sqrt(x[0]), (3 * sqrt(x[0]) - 4 * sqrt(x[1])) / 2]


def values(table):
    return list(table.values())


@pytest.mark.parametrize("start", [[0, 0], [16, 9], [1e4, 1e-3]])
def test_tanks_are_linearised_at_rest_wherever_they_start(start):
    model = linearise(plant(tanks, start, [12]))
    assert_allclose(model.x0, [16, 9], rtol=1e-12)
    assert_allclose(model.a, [[-3 / 8, 0], [3 / 16, -1 / 3]], rtol=1e-12)
    assert not model.drift.any()


def test_given_inputs_and_given_outputs():
    both = plant(tanks, [16, 9], [12])
    assert values(steady_state(both, inputs={"u0": 6}).states) == pytest.approx([4, 2.25])
    point = steady_state(both, outputs={"x1": 400})
    assert point.inputs == pytest.approx({"u0": 80})
    assert linearise(both, at=point).a[1, 1] == pytest.approx(-1 / 20)
    with pytest.raises(InputError, match="no steady state was found with x0 = 4, x1 = 9"):
        steady_state(both, outputs={"x0": 4, "x1": 9})
    with pytest.raises(InputError, match='"y" is not an output'):
        steady_state(both, outputs={"y": 1})


@pytest.mark.parametrize("size", [1e-12, 1e-6, 1e9])
def test_the_size_of_a_state_does_not_matter(size):
    def equations(x, u):
        return [1e6 * (u[0] * size - x[0] ** 2 / size), 1e-5 * (x[0] / size - x[1] ** 3)]

    point = steady_state(plant(equations, [size, 1], [64]))
    assert_allclose(values(point.states), [8 * size, 2], rtol=1e-10)


def test_an_unstable_reactor_stays_at_its_middle_steady_state():
    def rate(temperature):
        return 7.2e10 * exp(-8750 / temperature)

    def reactor(x, u):
        heat = 350 - x[1] + 209.2 * rate(x[1]) * x[0] + 2.092 * (u[0] - x[1])
        return [1 - x[0] - rate(x[1]) * x[0], heat]

    middle = brentq(lambda t: reactor([1 / (1 + rate(t)), t], [300])[1], 340, 360)
    model = linearise(plant(reactor, [0.5, 352], [300]))
    assert model.x0[1] == pytest.approx(middle)
    assert poles(model).real.max() > 0


def test_a_pendulum_near_the_top_is_linearised_there():
    model = linearise(plant(lambda x, u: [x[1], 9 * sin(x[0]) + u[0]], [0.4, 0], [0]))
    assert_allclose(poles(model), [-3, 3])


def test_a_conserved_total_picks_the_steady_state():
    def vessels(x, u):
        return [u[0] + x[1] ** 3 - x[0] ** 3, (x[0] ** 3 - x[1] ** 3) / 3]

    assert_allclose(linearise(plant(vessels, [7, 3], [0])).x0, [4, 4])


def test_an_integrator_out_of_balance_has_a_drift_and_no_steady_state():
    tank = plant(lambda x, u: [x[1] - u[1], u[0] - x[1] ** 2], [5, 1], [9, 1])
    with pytest.raises(InputError, match="no steady state was found with u0 = 9, u1 = 1"):
        steady_state(tank)
    model = linearise(tank)
    assert_allclose(model.x0, [5, 3])
    assert_allclose(model.drift, [2, 0], atol=1e-12)
    point = steady_state(tank, inputs={"u0": 9}, outputs={"x0": 8})
    assert point.inputs == pytest.approx({"u0": 9, "u1": 3})


def test_a_state_that_only_slows_down_is_not_taken_for_steady():
    with pytest.raises(InputError, match="no steady state"):
        steady_state(plant(lambda x, u: [u[0] * exp(-x[0])], [0], [1]))


def test_an_infinite_slope_is_refused_by_name():
    with pytest.raises(InputError, match=r"der\(x0\) has no finite slope at x0 = 0"):
        linearise(plant(tanks, [0, 0], [0]))


def test_a_plant_with_too_many_states_is_refused():
    with pytest.raises(InputError, match="501 states, and the limit for linearising is 500"):
        linearise(plant(lambda x, u: [u[0] - x], [0] * 501, [1]))


def test_the_window_finds_a_peak_between_the_limits():
    hill = plant(lambda x, u: [u[0] * (4 - u[0]) - x[0]], [3], [1])
    assert operating_window(hill, "x0", {"u0": (0.5, 5)}) == pytest.approx((-5, 4))


def test_an_end_that_no_limit_sets_is_open():
    low, high = operating_window(plant(tanks, [16, 9], [12]), "x1", {"u0": (4, np.inf)})
    assert low == pytest.approx(1)
    assert np.isnan(high)


@pytest.mark.parametrize("least", [0, -1])
def test_the_window_ends_where_a_vessel_is_empty(least):
    vessel = plant(lambda x, u: [42e3 * (u[0] - 2e-5 * sqrt(x[0] - 1e5))], [3.5e5], [0.01])
    window = operating_window(vessel, "x0", {"u0": (least, 0.03)})
    assert window == pytest.approx((1e5, 1e5 + (0.03 / 2e-5) ** 2))


def test_a_shut_outlet_leaves_the_window_open():
    tank = plant(lambda x, u: [1 - u[0] * sqrt(x[0])], [4], [0.5])
    assert operating_window(tank, "x0", {"u0": (0, 1)}) == pytest.approx((1, np.nan), nan_ok=True)


def test_a_turning_shaft_does_not_shut_the_window_of_its_speed():
    motor = plant(lambda x, u: [x[1], 2 * u[0] - x[1]], [0, 0], [0], ["x1"])
    assert operating_window(motor, "x1", {"u0": (-1, 3)}) == pytest.approx((-2, 6))
