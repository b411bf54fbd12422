"""Named signals, forecasts, limits that vary, and what has no sensor."""

import numpy as np
import pytest

from orchestrator import InputError, load_study

TARIFF = {"steps": [[1, 3], [2, 1]], "repeat": 3}


@pytest.mark.parametrize(
    ("signal", "values"),
    [
        (TARIFF, [1, 1, 3, 3, 1, 1, 1, 1, 3, 3]),
        ({"ramps": [[0, 0], [2, 4]], "repeat": 2}, [0, 1, 2, 3, 0, 1, 2, 3, 0, 1]),
        ({"ramps": [[1, 0], [2, 2]], "repeat": 3}, [0, 0, 0, 1, 2, 2, 0, 0, 0, 1]),
        ({"sine": {"amplitude": 1, "period": 2}, "repeat": 1}, [0, 1] * 5),
    ],
)
def test_a_signal_repeats_in_the_results_and_in_the_task(study_of, scripted, signal, values):
    study = study_of({"signals.price": signal})
    assert study.run(scripted(float)).frame["price"][:10].tolist() == pytest.approx(values)
    task = study.task()
    assert task.signals == ("price",)
    assert task.signal_values(600 + 0.5 * np.arange(10))[:, 0] == pytest.approx(values, abs=1e-9)


def test_rounding_does_not_move_a_repeated_jump(study_of):
    signal = {"steps": [[0, 1], [0.1, 0]], "repeat": 0.3}
    task = study_of({"signals.pulse": signal, "simulation.step": 0.1}).task()
    assert task.signal_values(0.1 * np.arange(3000))[:, 0].tolist() == [1, 0, 0] * 1000


@pytest.mark.parametrize(
    ("forecast", "values"),
    [(True, [0, 5]), ("guess", [4, 4]), ({"steps": [[0, 1], [2, 2]]}, [1, 2]), (7, [7, 7])],
)
def test_a_forecast_is_the_noise_free_future_or_a_signal(study_of, forecast, values):
    changes = {
        "signals.guess": 4,
        "inputs.p.d": {"steps": [[3, 5]], "noise": 1},
        "loops.c.measure": ["p.y", "p.d"],
        "loops.c.forecast.p.d": forecast,
    }
    task = study_of(changes).task()
    assert task.forecast == ("p.d",)
    assert task.forecasts([0, 4])[:, 0].tolist() == values


def test_a_noisy_forecast_keeps_its_errors_and_follows_the_seed(study_of):
    study = study_of({"loops.c.forecast.p.d": {"value": 1, "noise": 0.5}})
    times = 0.5 * np.arange(5000)
    forecasts = study.task().extended.forecasts(times)
    assert (forecasts.mean(), forecasts.std()) == pytest.approx((1, 0.5), abs=0.03)
    assert (study.task().extended.forecasts(times[4000:]) == forecasts[4000:]).all()
    assert (
        study.with_values({"simulation.seed": 1}).task().extended.forecasts(times) != forecasts
    ).all()


def test_a_move_is_clipped_by_the_limit_of_its_own_time(study_of, scripted):
    study = study_of({"loops.c.limits.p.u": {"min": -1, "max": TARIFF}})
    frame = study.run(scripted(lambda t: 2)).frame
    assert frame["p.u"][:6].tolist() == [1, 1, 2, 2, 1, 1]
    assert frame["c.max.p.u"][:6].tolist() == [1, 1, 3, 3, 1, 1]
    task = study.task()
    assert (task.u_min, task.u_max, task.varying_limits) == (-1, 3, ("p.u",))
    assert np.ravel(task.u_limits([0, 1])).tolist() == [-1, -1, 1, 3]


def test_a_schedule_in_other_units_is_warned_of(pi_study, write):
    write("schedule.csv", "time,top [cm]\n0,2000\n5,2100\n")
    limit = {"file": "schedule.csv", "column": "top"}
    (warning,) = (
        load_study(pi_study(), {"loops.level.limits.tanks.h1.max": limit}).run().record.warnings
    )
    assert 'the max of tanks.h1 is in "m", and its file says "cm"' in warning


def test_only_a_controller_that_infers_is_shown_what_has_no_sensor(study_of, scripted):
    study = study_of({"loops.c.setpoints.p.power": 3, "loops.c.limits.p.ramp.max": 9})
    plain, inferring = scripted(float), scripted(float, infers=True)
    frame = study.run(plain).frame
    assert (plain.task.measure, plain.task.controlled) == (("p.y",), ())
    assert plain.task.unmeasured == ("p.power", "p.ramp")
    assert plain.samples[0].y.shape == (1,)
    assert frame["p.ramp"].tolist() == pytest.approx(frame["time"].tolist())
    study.run(inferring)
    assert inferring.task.measure == ("p.y", "p.power", "p.ramp")
    assert inferring.task.y_max.tolist() == [np.inf, np.inf, 9]
    np.testing.assert_equal(inferring.samples[0].y, [0, np.nan, np.nan])
    np.testing.assert_equal(inferring.samples[0].setpoint, [np.nan, 3, np.nan])


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"loops.c.setpoints.p.yy": 1}, ["loops.c.setpoints", '"p.y"']),
        ({"loops.c.limits.p.d.max": 1}, ["neither measures nor moves"]),
        ({"loops.c.limits.p.y.max": "celing", "signals.ceiling": 1}, ['"ceiling"']),
        ({"loops.c.limits.p.y": {"min": 2, "max": TARIFF}}, ["at t = 0, min (2)"]),
        ({"loops.c.limits.p.y.max": {"step": [[0, 1]]}}, ["p.y.max.step", '"steps"']),
        ({"loops.c.limits.p.y.max": {"value": 1, "noise": 1}}, ["no noise"]),
        ({"loops.c.forecast.p.u": True}, ["a loop moves it"]),
        ({"loops.c.forecast.p.y": True}, ["no input"]),
        ({"loops.c.delay.p.d": 1}, ["does not measure or actuate"]),
        ({"signals.time": 1}, ["taken"]),
        ({"signals.price": {"steps": [[0, 1], [5, 2]], "repeat": 4}}, ["signals.price", "repeat"]),
    ],
)
def test_a_task_that_cannot_be_meant_is_refused(study_of, changes, words):
    with pytest.raises(InputError) as refusal:
        study_of(changes).task()
    assert all(word in str(refusal.value) for word in words), refusal.value
