"""The mixing tank of Chauhan's report, with its linear model and two-point problem corrected."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers.lqr import LQR
from controllers.optimal.cost import Cost, riccati
from controllers.sampled.sizes import Sizes
from orchestrator import load_study
from orchestrator.analysis import LinearModel

FINE = {"simulation.step": 1e-6, "simulation.stop_time": 1e-3}


def test_the_linear_model():
    found = load_study("mixing-tank").analyze()
    assert_allclose(found.model.y0, [1.44, 0.4])
    assert_allclose(found.model.a, np.diag([-0.104167, -0.208333]), atol=5e-7)
    assert_allclose(found.model.b, [[2, 2], [-0.277778, 0.138889]], atol=5e-7)
    assert "tank.F1 to tank.C  -1.333 / (4.8 s + 1)" in str(found)
    assert found.uncontrollable == found.warnings == ()


def test_the_sampled_design_tends_to_the_continuous_one():
    controller = LQR(load_study("mixing-tank", FINE).task(), weights={"tank.H": 0.2777})
    assert_allclose(controller.cost_to_go, [[0.175160, 0.045639], [0.045639, 1.754334]], atol=1e-6)
    assert_allclose(controller.gain, [[0.337643, -0.396038], [0.356659, 0.334935]], atol=1e-6)


def test_the_reports_own_matrices_give_its_printed_riccati_solution():
    model = LinearModel.from_matrices(np.diag([-0.10416, -0.8]), [[2, 2], [-3.2, -1.6]], np.eye(2))
    ones = np.ones(2)
    gain, p = riccati(model, Cost(np.array([0.277, 1]), ones, []), 1e-6, Sizes(ones, ones, ones))
    assert_allclose(p, [[0.35757398, 0.17969369], [0.17969369, 0.32360044]], atol=2e-8)
    assert_allclose(gain, [[0.14012813, -0.67613401], [0.42763804, -0.15837331]], atol=2e-6)


def test_the_minimum_principle():
    frame = load_study("mixing-tank", {"simulation.step": 0.02}).run("minimum-principle").frame
    assert frame["mix.on_plan"][:500].all()
    assert frame["mix.planned_cost"][0] == pytest.approx(0.046743, abs=1e-6)
    assert_allclose(frame.loc[0, ["tank.F1", "tank.F2"]], [0.169516, 0.288326], atol=1e-6)
    assert_allclose(frame.loc[500, ["tank.H", "tank.C"]], [1.439648, 0.397131], atol=2e-5)


def test_all_four_controllers_reach_the_setpoints():
    results = load_study("mixing-tank").compare()
    assert list(results) == ["lqr", "mpc", "nmpc", "minimum-principle"]
    for result in results.values():
        assert_allclose(result.frame[["tank.H", "tank.C"]].iloc[-1], [1.44, 0.4], atol=3e-4)
        assert result.record.loops[0].failed_solves == 0
