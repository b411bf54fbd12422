"""The estimators, against printed gains, SciPy's Riccati solver and simulated noise."""

import casadi as ca
import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from controllers.estimators import KalmanOptions, build_estimator
from controllers.runner import Runner
from controllers.sampled import linear_plant, nonlinear_plant
from orchestrator import InputError
from tests.controllers.rig import (
    FOUR_TANKS,
    Plant,
    four_tanks_task,
    linear_plant_of,
    linear_task,
    task_of,
    two_tanks_task,
)

DECAY, GAIN = np.exp(-0.5), 1 - np.exp(-0.5)


class Fed:
    """An estimator that is given one measurement after another."""

    def __init__(self, task, name="kalman", plant=None, **kalman):
        options = KalmanOptions(**kalman) if kalman else None
        self.task, self.time = task, 0.0
        self.estimator = build_estimator(task, plant or linear_plant(task), name, options)
        self.memory, self.run = self.estimator.memory, Runner(self.estimator.step)

    def __call__(self, y, u=None):
        u = self.task.u_start if u is None else u
        results = [each.copy() for each in self.run(self.memory, self.time, y, u)]
        self.memory, self.state, self.drift, self.offset, self.inputs = results
        self.time += self.task.period
        return self.state


def lag_task(noise=0.3, feedthrough=0.0):
    """x' = -x + u1 + u2, where nobody knows u2."""
    plant = linear_plant_of([[-1]], [[1, 1]], [[1]], [[0, feedthrough]])
    return task_of(plant, ["y1"], ["u1"], 0.5, {}, noise={"y1": noise})


@pytest.mark.parametrize("gain", ["stationary", "time-varying"])
def test_the_quadruple_tank_has_the_published_filter_gain(gain):
    task = four_tanks_task(noise={"h1": 2, "h2": 2})
    rest = np.array(list(FOUR_TANKS.states.values()))
    columns = []
    for unit in np.eye(2):
        fed = Fed(task, gain=gain, disturbances="none", process_noise={"F3": 12.5, "F4": 12.5})
        for _ in range(100):
            fed(rest[:2])
        columns.append(fed(rest[:2] + unit) - rest)
    published = [[0.146648, 0], [0, 0.143793], [0.156245, 0], [0, 0.153124]]
    assert np.column_stack(columns) == pytest.approx(np.array(published), abs=1e-6)


def test_normalised_innovations_are_white_with_unit_variance():
    fed = Fed(lag_task(), disturbances="none", process_noise={"u2": 2.0})
    variance = solve_discrete_are([[DECAY]], [[1]], [[(2 * GAIN) ** 2]], [[0.09]]).item() + 0.09
    random, x, innovations = np.random.default_rng(0), 0.0, []
    fed([0.0])
    for load, noise in random.normal(size=(20_000, 2)):
        x = DECAY * x + GAIN * 2 * load
        innovations.append((x + 0.3 * noise - DECAY * fed.state[0]) / np.sqrt(variance))
        fed([x + 0.3 * noise])
    assert np.var(innovations) == pytest.approx(1, abs=0.03)
    for lag in range(1, 6):
        assert abs(np.corrcoef(innovations[lag:], innovations[:-lag])[0, 1]) < 0.025


@pytest.mark.parametrize("gain", ["stationary", "time-varying"])
@pytest.mark.parametrize(("correlation", "feedthrough"), [(0.6, 0.0), (0.0, 0.2), (-0.4, 0.2)])
def test_cross_covariance_gives_the_textbook_predictor(gain, correlation, feedthrough):
    shared = 2 * correlation * 0.3
    q, s = (2 * GAIN) ** 2, GAIN * (shared + 4 * feedthrough)
    r = 0.09 + 4 * feedthrough**2 + 2 * feedthrough * shared
    p = solve_discrete_are([[DECAY]], [[1]], [[q]], [[r]], s=[[s]]).item()
    noise = {"process_noise": {"u2": 2.0}, "correlations": {"u2": {"y1": correlation}}}
    fed = Fed(lag_task(feedthrough=feedthrough), gain=gain, disturbances="none", **noise)
    for _ in range(60):
        fed([0.0])
    assert fed([1.0])[0] == pytest.approx(p / (p + r))
    assert fed([np.nan])[0] == pytest.approx((DECAY * p + s) / (p + r))


@pytest.mark.parametrize("name", ["kalman", "bias", "state"])
def test_a_missing_measurement_leaves_the_prediction(name):
    fed = Fed(lag_task(), name)
    state = fed([1.0])[0]
    drift, offset = fed.drift[0], fed.offset[0]
    assert fed([np.nan], u=[2.0])[0] == pytest.approx(DECAY * state + GAIN * 2 + drift)
    assert fed.offset[0] == offset


def test_a_missing_sensor_does_not_keep_the_other_from_being_used():
    fed = Fed(two_tanks_task())
    assert fed([np.nan, 10.0]) == pytest.approx([16, 10], abs=1e-3)


def test_a_missing_measured_disturbance_keeps_its_last_value():
    fed = Fed(two_tanks_task(measure=("h2", "F_extra")))
    fed([9.0, 2.0])
    fed([9.0, np.nan])
    assert fed.inputs.tolist() == [2.0]


@pytest.mark.parametrize(("kind", "name", "state"), [("input", "u1", 0.7), ("output", "y1", 0.0)])
def test_a_lasting_error_is_put_down_to_the_chosen_disturbance(kind, name, state):
    fed = Fed(lag_task(noise=0.01), disturbances=kind)
    for _ in range(300):
        fed([0.7])
    logged = fed.estimator.logged(fed.memory)
    assert logged == pytest.approx({"estimate.x1": state, f"disturbance.{name}": 0.7}, abs=1e-6)


def test_bias_is_measured_minus_modelled():
    fed = Fed(lag_task(), "bias")
    fed([0.0])
    assert fed([1.0], u=[2.0])[0] == pytest.approx(2 * GAIN)
    assert fed.offset[0] == pytest.approx(1 - 2 * GAIN)


def test_state_inverts_curved_sensors_of_very_different_sizes():
    sensors = {"flow": lambda x, u: 1e-4 * ca.sqrt(x[0]), "p": lambda x, u: 1e5 * x[0] * x[1]}
    plant = Plant(lambda t, x, u: [u[0] - x[0], x[0] - x[1]], {"a": 1, "b": 1}, {"u": 1}, sensors)
    task = task_of(plant, ["flow", "p"], ["u"], 0.1, {})
    fed = Fed(task, "state", nonlinear_plant(task, task.dynamics))
    assert fed([2e-4, 2e5]) == pytest.approx([4, 0.5], rel=1e-9)


INTEGRATOR = linear_task(linear_plant_of([[0]], [[1]], [[1]]), 0.1, {})
WIDE = linear_task(linear_plant_of([[-1]], [[1, 2]], [[1]]), 0.1, {})
UNSTABLE = linear_task(linear_plant_of([[1]], [[1]], [[1]]), 0.1, {})
CROSSED = {
    "process_noise": {"x1": 1, "u2": 1},
    "correlations": {n: {"y1": 0.8} for n in ("x1", "u2")},
}


@pytest.mark.parametrize(
    ("task", "name", "options", "message"),
    [
        (
            INTEGRATOR,
            "kalman",
            {"disturbances": "output"},
            "each output the model is not detectable",
        ),
        (WIDE, "kalman", {"disturbances": "input"}, "each input the model is not detectable"),
        (UNSTABLE, "bias", {}, "unstable"),
        (two_tanks_task(measure=("h2",)), "state", {}, "leave open: h1"),
        (two_tanks_task(), "state", {"adaptation": 2}, "no effect"),
        (two_tanks_task(), "kalman", {"process_noise": {"Fextra": 1}}, 'mean "F_extra"'),
        (lag_task(), "kalman", {"correlations": {"u2": {"y1": 0.5}}}, "not named in process_noise"),
        (lag_task(), "kalman", CROSSED, "no noise has all of these correlations"),
    ],
)
def test_what_cannot_be_estimated_is_refused_with_the_reason(task, name, options, message):
    with pytest.raises(InputError, match=message):
        Fed(task, name, **options)
