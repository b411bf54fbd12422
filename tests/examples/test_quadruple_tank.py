"""The modified quadruple tank of Mohd Azam's thesis."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from orchestrator import load_study
from orchestrator.analysis import operating_window
from orchestrator.model import dynamics

FLOWS, LEVELS = ["tanks.F1", "tanks.F2"], ["tanks.h1", "tanks.h2"]
PHASES = ["quadruple-tank", "quadruple-tank/minimum-phase"]


@pytest.mark.parametrize(
    ("example", "levels", "lags", "zeros", "gains", "rga"),
    [
        (
            PHASES[0],
            [108.0357, 96.8675, 62.5759, 58.2863],
            [145.373, 137.654, 110.638, 106.778],
            [-0.021660, 0.003257],
            [0.172092, 0.229456, 0.199167, 0.144849],
            -1.2,
        ),
        (
            PHASES[1],
            [113.8482, 91.5118, 50.1640, 42.6508],
            [149.233, 133.795, 99.060, 91.341],
            [-0.017512, -0.003531],
            [0.255177, 0.176661, 0.123189, 0.193583],
            1.7875,
        ),
    ],
)
def test_the_linear_model(example, levels, lags, zeros, gains, rga):
    every = {"loops.levels.measure": [*LEVELS, "tanks.h3", "tanks.h4"]}
    found = load_study(example, every).analyze()
    assert_allclose(found.model.y0, levels, atol=5e-5)
    assert_allclose(-1 / found.poles[::-1], lags, atol=5e-4)
    assert_allclose(found.controlled.zeros, zeros, atol=5e-7)
    assert_allclose(found.controlled.dc_gain.ravel(), gains, atol=5e-7)
    assert found.controlled.rga[0, 0] == pytest.approx(rga)
    assert ["right-half-plane zero" in text for text in found.warnings] == [True] * (rga < 0)


def test_the_first_markov_parameter():
    model = load_study("quadruple-tank").task().linear.discretise(30)
    assert_allclose(model.c @ model.b, [[0.032089, 0.005484], [0.005173, 0.028365]], atol=5e-7)


@pytest.mark.parametrize(("example", "lowest"), [(PHASES[0], 48.63), (PHASES[1], 33.75)])
def test_the_operating_window(example, lowest):
    model = load_study(example).task().model.with_values({"tanks.F3": 50, "tanks.F4": 50})
    plant, limits = dynamics(model, FLOWS, LEVELS), dict.fromkeys(FLOWS, (0, np.inf))
    span = operating_window(plant, "tanks.h2", limits, given={"tanks.h1": 100})
    assert span == pytest.approx((lowest, 144.43), abs=5e-3)


def test_gammas_that_sum_to_one_make_the_gains_singular():
    found = load_study("quadruple-tank", {"plants.tanks.parameters.gamma2": 0.55}).analyze()
    assert found.controlled.rga is None
    assert 0 in found.controlled.zeros
    assert ["unreachable" in text for text in found.warnings] == [True, True]


def test_step_tests_give_the_printed_lags_and_a_fourth_order_model():
    found = load_study("quadruple-tank").identify()
    lags = [fit.lag for fit in found.fits if fit.label == "+10 %"]
    printed = [(0.1740, [148]), (0.2020, [147, 104]), (0.2328, [155, 108]), (0.1465, [139])]
    for lag, (gain, time_constants) in zip(lags, printed, strict=True):
        assert lag.gain == pytest.approx(gain, rel=0.005)
        assert lag.time_constants == pytest.approx(time_constants, rel=0.03)
    assert len(found.model.states) == 4
    assert found.singular_values[4] < 1e-4 < found.singular_values[3]
    markov = found.model.c @ found.model.b
    assert_allclose(markov, [[0.032089, 0.005484], [0.005173, 0.028365]], atol=3e-5)


def test_the_residual_of_the_lags_is_the_sensor_noise():
    found = load_study("quadruple-tank/noisy").identify()
    assert list(found.noise.values()) == pytest.approx([2, 2], rel=0.1)


@pytest.mark.parametrize(
    ("name", "flows"), [("study", [345.84, 333.78]), ("disturbed", [295.84, 308.78])]
)
def test_unconstrained_mpc_ends_at_the_steady_flows(name, flows):
    frame = load_study(f"quadruple-tank/{name}").run("mpc").frame
    assert_allclose(frame[FLOWS].iloc[-1], flows, atol=0.01)


@pytest.mark.parametrize("example", PHASES)
@pytest.mark.parametrize(
    ("name", "top", "move"),
    [
        ("limits", 350, 20),
        ("soft", 350, 10),
        ("disturbed-limits", 310, 20),
        ("disturbed-soft", 300, 10),
    ],
)
def test_mpc_keeps_to_the_limits_by_itself(example, name, top, move):
    result = load_study(f"{example}/{name}").run("mpc")
    flows, (loop,) = result.frame[FLOWS].to_numpy(), result.record.loops
    assert (loop.clipped_moves, loop.failed_solves) == (0, 0)
    assert 0 <= flows.min() <= flows.max() <= top
    assert np.abs(np.diff(flows, axis=0)).max() <= move + 1e-9
    if name.endswith("soft"):
        assert np.all(result.frame[LEVELS].iloc[-1] <= [120.01, 109.01])
        assert np.all(result.frame[LEVELS].max() <= [121.5, 110.5])


@pytest.mark.parametrize("example", PHASES)
@pytest.mark.parametrize("controller", ["mpc", "pi"])
def test_no_offset_under_an_unmeasured_step_and_outlets_a_tenth_narrower(example, controller):
    changes = {"plants.tanks.actual.a": 0.9 * 1.2272, "simulation.stop_time": 18000}
    last = load_study(f"{example}/disturbed-limits", changes).run(controller).frame.iloc[-1]
    assert_allclose(last[LEVELS], last[[f"levels.setpoint.{name}" for name in LEVELS]], atol=2e-3)
