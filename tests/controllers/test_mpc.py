"""Linear MPC, against a plain cvxpy statement of its problem and against the LQ law."""

from dataclasses import replace

import control
import cvxpy as cp
import numpy as np
import pytest
from scipy.signal import cont2discrete

from controllers.mpc import MPC
from orchestrator import InputError, Sample, Study
from orchestrator.analysis import LinearModel
from orchestrator.analysis.storage import as_json
from tests.controllers.rig import (
    FOUR_TANKS,
    Nominal,
    close_loop,
    four_tanks_task,
    linear_plant_of,
    linear_task,
    task_of,
    two_tanks_task,
)

UNSTABLE = np.array([[0, 1], [9.0, 0]]), np.array([[0], [1.0]])


def sampled(a, b, period):
    return cont2discrete((a, b, np.eye(len(a)), 0 * b), period)[:2]


def oracle(task, a, b, x, u, options):
    """Return the first move. The outputs are the states, and the last input is a disturbance."""
    horizon, moves = options["horizon"], options["moves"]
    times = task.period * np.arange(1, horizon + 1) * options["preview"]
    states, inputs = cp.Variable((horizon + 1, len(a))), cp.Variable((horizon + 1, 2))
    cost, rules = 0, [states[0] == x[:-1], inputs[0] == u]
    for k, setpoint in enumerate(task.setpoints(times), start=1):
        move, slack = inputs[k] - inputs[k - 1], cp.Variable(nonneg=True)
        rules += [states[k] == a @ states[k - 1] + b[:, :2] @ inputs[k] + b[:, 2] * x[-1]]
        rules += [cp.abs(inputs[k]) <= 1, cp.abs(move) <= (task.max_move if k <= moves else 0)]
        rules += [states[k, 1] <= 0.3 + slack, states[k, 1] >= -0.2 - slack]
        cost += options["weights"]["y1"] * (states[k, 0] - setpoint[0]) ** 2
        cost += np.array(list(options["move_weights"].values())) @ move**2
        cost += options["limit_weights"]["y2"] * slack**2
        cost += options["limit_linear_weights"]["y2"] * slack
    tight = dict.fromkeys(["tol_gap_abs", "tol_gap_rel", "tol_feas"], 1e-12)
    cp.Problem(cp.Minimize(cost), rules).solve(solver="CLARABEL", **tight)
    return inputs.value[1]


@pytest.mark.parametrize("seed", range(12))
def test_daqp_osqp_and_cvxpy_give_the_same_move(seed):
    random = np.random.default_rng(seed)
    a, b = random.normal(size=(3, 3)) - 0.7 * np.eye(3), random.normal(size=(3, 3))
    goal = random.normal()
    task = task_of(
        linear_plant_of(a, b, np.eye(3)),
        ["y1", "y2", "y3", "u3"],
        ["u1", "u2"],
        0.2,
        {"y1": lambda t: goal + (t > 0.7)},
        limits={"u1": (-1, 1), "u2": (-1, 1), "y2": (-0.2, 0.3)},
        max_move={"u1": 0.4, "u2": 0.7},
    )
    options = {
        "horizon": 8,
        "moves": 3 if seed % 3 == 0 else 8,
        "preview": bool(seed % 2),
        "weights": {"y1": random.uniform(0.5, 5)},
        "move_weights": {"u1": random.uniform(0.05, 1), "u2": random.uniform(0.05, 1)},
        "limit_weights": {"y2": random.uniform(1, 100)},
        "limit_linear_weights": {"y2": 5.0 * (seed % 4 < 2)},
    }
    y, u = random.normal(size=4) / 2, random.uniform(-1, 1, 2)
    expected = oracle(task, *sampled(a, b, 0.2), y, u, options)
    for solver in ("daqp", "osqp"):
        controller = MPC(task, estimator="state", solver=solver, **options)
        move = controller.step(Sample(0.0, y, task.setpoints(0)[0], u))
        assert move == pytest.approx(expected, abs=1e-5)


def test_without_limits_it_tends_to_the_lq_law_even_on_an_unstable_plant():
    a, b = sampled(*UNSTABLE, 0.1)
    with_input = np.block([[a, b], [np.zeros((1, 2)), 1]])
    gain, *_ = control.dlqr(with_input, np.vstack([b, 1]), np.diag([1.0, 0, 0]), 0.01)
    task = linear_task(linear_plant_of(*UNSTABLE, np.eye(2)), 0.1, {"y1": 0})
    x, u = np.array([0.3, -0.2]), np.array([0.5])

    def error(horizon):
        controller = MPC(task, horizon=horizon, move_weights={"u1": 0.01}, estimator="state")
        move = controller.step(Sample(0.0, x, np.array([0, np.nan]), u))
        return abs(move - u + gain @ np.append(x, u))[0]

    assert error(5) > error(15) > error(30)
    assert error(600) < 1e-9  # open loop, the prediction would grow by 1e78


@pytest.mark.parametrize("preview", [False, True])
def test_the_sparse_program_of_a_very_long_horizon_agrees_with_the_condensed_one(preview):
    plant = linear_plant_of(*UNSTABLE, np.eye(2)).starting(x1=0.11)  # saturates for 100 samples
    task = linear_task(plant, 0.015, {"y1": 0}, limits={"u1": (-1, 1)}, max_move={"u1": 1.5})
    options = {"move_weights": {"u1": 1e-4}, "estimator": "state", "preview": preview}
    condensed, sparse = (MPC(task, horizon=n, **options) for n in (500, 1300))
    assert not any(close_loop(each, 2).failures for each in (condensed, sparse))
    plans = [each.planned()[0][:200, 0] for each in (condensed, sparse)]
    assert plans[0][:85] == pytest.approx(-1)
    assert plans[1] == pytest.approx(plans[0], abs=1e-4)


@pytest.mark.parametrize("setpoint", [0.3, 2.0], ids=["limits met early", "and throughout"])
def test_trying_the_early_limits_first_does_not_change_the_move(setpoint):
    a, b = np.diag([-1.0, -0.5, -2.0]), np.array([[1, 0.2, 0], [0.1, 0.05, 0], [0, 1, 1.0]])
    limits = {"u1": (-1, 1), "u2": (-1, 1), "y2": (-0.2, 0.3)}
    task = task_of(
        linear_plant_of(a, b, np.eye(3)),
        ["y1", "y2", "y3", "u3"],
        ["u1", "u2"],
        0.2,
        {"y1": setpoint},
        limits=limits,
        max_move={"u1": 0.9, "u2": 0.9},
    )
    options = {"horizon": 40, "moves": 40, "preview": False, "weights": {"y1": 1.0}}
    options |= {"move_weights": {"u1": 0.1, "u2": 5.0}, "limit_weights": {"y2": 100.0}}
    options |= {"limit_linear_weights": {"y2": 0.0}}
    y, u = np.array([-1.0, 0, 0, 0]), np.zeros(2)
    move = MPC(task, estimator="state", **options).step(Sample(0.0, y, task.setpoints(0)[0], u))
    assert move == pytest.approx(oracle(task, *sampled(a, b, 0.2), y, u, options), abs=1e-6)


def test_mismatch_and_an_unmeasured_step_leave_no_offset_and_break_no_limit():
    run = close_loop(
        MPC(four_tanks_task()), 300, a=0.9 * 1.2272, inputs={"F3": lambda t: 250 + 15 * (t > 3000)}
    )
    for name in ("h1", "h2"):
        assert run[name][-1] == pytest.approx(1.15 * FOUR_TANKS.states[name], abs=0.01)
    assert run.moves.min() >= 0
    assert run.moves.max() <= 350
    assert np.abs(np.diff(run.moves, axis=0)).max() == pytest.approx(20, abs=1e-9)


@pytest.mark.parametrize(
    ("a", "b", "c", "d"),
    [
        pytest.param([[0, 1], [0, 0]], [[0], [1]], [[1, 0]], None, id="double integrator"),
        pytest.param([[-1]], [[1, 2]], [[1]], None, id="more inputs"),
        pytest.param([[-1, 0], [1, -2]], [[1], [0]], [[0, 1], [1, 0]], None, id="more outputs"),
        pytest.param([[-1]], [[1]], [[1]], [[0.5]], id="feedthrough"),
        pytest.param(*UNSTABLE, [[1, 0]], None, id="unstable"),
    ],
)
def test_the_defaults_reach_the_setpoint_under_a_gain_error(a, b, c, d):
    task = linear_task(linear_plant_of(a, b, c, d), 0.1, {"y1": 1})
    assert close_loop(MPC(task), 150, gain=1.1)["y1"][-1] == pytest.approx(1, abs=1e-4)


def test_an_output_with_feedthrough_keeps_its_limit_right_after_the_move():
    plant = linear_plant_of([[-1]], [[1]], [[1], [-1]], [[0], [1]])
    task = linear_task(plant, 0.5, {"y1": 1}, limits={"y2": (-np.inf, 0.3)})
    run = close_loop(MPC(task, limit_weights={"y2": 1e6}), 20)
    assert (run["u1"] - run["x1"]).max() == pytest.approx(0.3, abs=1e-3)


def test_a_linear_penalty_alone_keeps_a_limit_exactly():
    task = linear_task(
        linear_plant_of([[-1]], [[1]], [[1]]), 0.2, {"y1": 1}, limits={"y1": (0, 0.8)}
    )
    options = {"limit_weights": {"y1": 0}, "limit_linear_weights": {"y1": 10}}
    assert close_loop(MPC(task, **options), 30)["y1"].max() == pytest.approx(0.8, abs=1e-7)


def test_an_input_that_starts_outside_its_range_comes_in_at_once():
    task = two_tanks_task(max_move={"F1": 0.5})
    run = close_loop(MPC(replace(task, u_max=np.array([8.0]))), 3)
    assert not run.failures
    assert run["F1"] == pytest.approx(8)


def test_a_discrete_model_is_sampled_at_a_multiple_of_its_period():
    plant = linear_plant_of([[-1]], [[2]], [[1]])
    task = linear_task(plant, 0.2, {"y1": 1}, limits={"u1": (0, 1)})
    model = LinearModel.from_matrices(np.exp(-0.1), 2 - 2 * np.exp(-0.1), 1, period=0.1)
    discrete = close_loop(MPC(replace(task, _plant=Nominal(plant, model))), 10)
    assert discrete.moves == pytest.approx(close_loop(MPC(task), 10).moves, abs=1e-9)


def test_a_model_from_a_file_takes_the_place_of_the_linearisation(tmp_path):
    lag = LinearModel.from_matrices(0.9, 0.15, 1, period=0.5)
    names = {
        "inputs": ("t.F1",),
        "outputs": ("t.h2",),
        "u0": np.array([12.0]),
        "y0": np.array([9.0]),
    }
    (tmp_path / "lag.json").write_text(as_json(replace(lag, **names)))
    data = {
        "simulation": {"stop_time": 150, "step": 0.5},
        "plants": {"t": {"model": "Plants.TwoTanks"}},
        "loops": {"l": {"measure": ["t.h2"], "actuate": ["t.F1"], "setpoints": {"t.h2": 10}}},
        "controllers": {"c": {"type": "mpc", "model": "lag.json", "move_weights": {"t.F1": 20}}},
    }
    frame = Study(data, folder=tmp_path).run().frame
    assert frame["t.h2"].iloc[-1] == pytest.approx(10, abs=1e-3)
    assert "l.estimate.x1" in frame


def test_a_horizon_too_short_to_stabilise_is_warned_of():
    task = linear_task(linear_plant_of(*UNSTABLE, [[1, 0]]), 0.01, {"y1": 0})
    assert "unstable" in "".join(MPC(task, horizon=3, move_weights={"u1": 1})._journal.warnings)
    assert not MPC(task)._journal.warnings


@pytest.mark.parametrize(
    ("b", "c", "reason"),
    [([[1], [0]], np.eye(2), "cannot be stabilised.*x2"), ([[1], [1]], [[1, 0]], "detectable.*x2")],
)
def test_a_hidden_unstable_mode_is_refused_by_name(b, c, reason):
    with pytest.raises(InputError, match=reason):
        MPC(linear_task(linear_plant_of([[-1, 0], [0, 0.5]], b, c), 0.1, {"y1": 1}))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"weights": {"H2": 1}}, 'weights: "H2".*\nDid you mean "h2"'),
        ({"move_weights": {"F11": 1}}, 'Did you mean "F1"'),
        ({"limit_linear_weights": {"h11": 1}}, 'Did you mean "h1"'),
        ({"weights": {"h1": 1}}, "no setpoint"),
        ({"horizon": 5, "moves": 6}, "moves: 6 moves do not fit"),
    ],
)
def test_options_that_make_no_sense_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        MPC(two_tanks_task(), **options)


def test_holding_an_input_too_long_on_an_unstable_plant_is_refused():
    task = linear_task(linear_plant_of(*UNSTABLE, np.eye(2)), 0.1, {"y1": 0})
    with pytest.raises(InputError, match="at least 154 moves"):  # exp(0.3 * 46) is just under 1e6
        MPC(task, horizon=200, moves=2)
