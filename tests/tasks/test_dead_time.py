"""The dead time of actuators and sensors."""

import numpy as np
import pytest

from orchestrator import InputError

DELAYS = [0.2, 0.5, 1.3, 3, 1e9]


def step_response(times):
    return 1 - np.exp(-np.maximum(times, 0) / 2)


@pytest.mark.parametrize("period", [0.5, 1])
@pytest.mark.parametrize("delay", DELAYS)
def test_a_move_reaches_the_plant_exactly_a_dead_time_later(study_of, scripted, delay, period):
    study = study_of({"loops.c.delay.p.u": delay, "loops.c.period": period})
    controller = scripted(lambda t: t >= 1)
    frame = study.run(controller).frame[:-1]
    times = frame["time"].to_numpy()
    assert frame["p.y"].to_numpy() == pytest.approx(step_response(times - 1 - delay), abs=1e-6)
    assert frame["p.u"].tolist() == (times >= 1 + delay).tolist()
    assert frame["c.move.p.u"].tolist() == (times >= 1).tolist()
    assert all(sample.u[0] == (sample.time > 1) for sample in controller.samples)


@pytest.mark.parametrize("delay", DELAYS)
def test_a_reading_is_exactly_a_dead_time_old(study_of, scripted, delay):
    study = study_of({"loops.c.delay": {"p.y": delay, "p.u": 0.3}})
    frame = study.run(scripted(lambda t: 1)).frame
    late = step_response(frame["time"].to_numpy() - delay - 0.3)
    assert frame["c.measured.p.y"].to_numpy() == pytest.approx(late, abs=1e-6)


def test_a_plant_with_its_own_step_cannot_be_stopped_within_one(study_of):
    with pytest.raises(InputError, match=r"multiple of 0\.5"):
        study_of({"loops.c.delay.p.y": 0.7, "plants.p.step": 0.25}).task()
