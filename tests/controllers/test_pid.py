"""The PID plug-in, against the same loop written out with SciPy."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from controllers.pid import PID
from orchestrator import InputError, Sample, load_study


def moves(controller, levels, setpoint=11.0):
    last = np.array([12.0])
    for level in levels:
        sample = Sample(0.0, np.array([16.0, level]), np.array([np.nan, setpoint]), last)
        last = np.array(controller.step(sample))
        yield last[0]


def test_the_pi_loop_agrees_with_scipy(pi_study):
    changes = {"plants.tanks.actual.k2": 3.3, "inputs.tanks.F_extra": {"steps": [[10, 2]]}}
    frame = load_study(pi_study(), changes).run().frame

    def tanks(t, h, feed):
        return [feed - 3.3 * h[0] ** 0.5, (3.3 * h[0] ** 0.5 - 4 * h[1] ** 0.5) / 2]

    h, feed, last_error, rows = [16, 9], 12, None, []
    for k in range(40):
        error = 11 - h[1]
        if k:  # the textbook velocity form
            feed += 1.5 * (error - last_error + 0.5 / 4 * last_error)
        rows.append([*h, feed])
        total, last_error = feed + 2 * (k >= 20), error
        h = solve_ivp(tanks, (0, 0.5), h, args=(total,), rtol=1e-12, atol=1e-12).y[:, -1]
    ours = frame[["tanks.h1", "tanks.h2", "tanks.F1"]][:40].to_numpy()
    assert ours == pytest.approx(np.array(rows), abs=1e-6)


def test_it_starts_without_a_bump_and_a_negative_gain_reverses(pi_study):
    task = load_study(pi_study()).task()
    assert list(moves(PID(task, kp=2, ti=4, td=1), [9, 9])) == [12, 12.5]
    assert list(moves(PID(task, kp=-2, ti=4), [9, 9])) == [12, 11.5]
    assert list(moves(PID(task, kp=2), [9, 9])) == [16, 16]


def test_it_leaves_a_limit_as_soon_as_the_error_turns(pi_study):
    controller = PID(load_study(pi_study()).task(), kp=1.5, ti=4)
    *_, saturated, released = moves(controller, [5] * 500 + [11.5])
    assert (saturated, released) == pytest.approx((20, 19.25))


def test_the_derivative_is_filtered_and_ignores_the_setpoint(pi_study):
    task = load_study(pi_study()).task()
    levels = 11 + 0.01 * np.arange(40)  # 0.02 a second
    with_it, without = (np.array(list(moves(PID(task, td=td), levels))) for td in (5, 0))
    # The filter's lag, td / 10, equals the period: half of the final value at the first step.
    assert (with_it - without)[[1, 2, -1]] == pytest.approx([-0.05, -0.075, -0.1])
    controller = PID(task, td=5)
    assert [*moves(controller, [11]), *moves(controller, [11], setpoint=12)] == [12, 13]


def test_a_missing_measurement_holds_the_move(pi_study):
    controller = PID(load_study(pi_study()).task(), kp=2, ti=4)
    assert list(moves(controller, [9, 9, np.nan, 9])) == [12, 12.5, 12.5, 13]


def test_pairing_and_tables_by_actuator(pi_study):
    changes = {
        "loops.level.actuate": ["tanks.F1", "tanks.F_extra"],
        "loops.level.setpoints.tanks.h1": 17,
    }
    task = load_study(pi_study(), changes).task()
    sample = Sample(0.0, np.array([16.0, 9]), np.array([17.0, 11]), np.array([12.0, 0]))
    gains = {"tanks.F1": 1, "tanks.F_extra": 10}
    assert PID(task, kp=gains).step(sample) == [13, 20]
    crossed = {"tanks.F1": "tanks.h2", "tanks.F_extra": "tanks.h1"}
    assert PID(task, kp=gains, pairing=crossed).step(sample) == [14, 10]
    with pytest.raises(InputError, match="F_extra"):
        PID(task, kp={"tanks.F1": 1})
    with pytest.raises(InputError, match="one setpoint for each actuator"):
        load_study(pi_study(), {"loops.level.setpoints": {}}).run()
