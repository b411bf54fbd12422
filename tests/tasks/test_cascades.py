"""One loop drives another's setpoint."""

import pytest

from orchestrator import InputError
from orchestrator.analysis import dc_gain

JACKET = """
model Jacket
  input Real valve(start = 0.3), supply(start = 100);
  output Real T(start = 44, fixed = true), Tj(start = 50, fixed = true);
equation
  10*der(Tj) = valve*supply + 20 - Tj;
  100*der(T) = 0.8*(Tj - T) + 0.2*(20 - T);
end Jacket;
"""
CASCADE = """
simulation = { stop_time = 1500, step = 2 }
plants.p.source = "Plant.mo"
[loops.inner]
measure = ["p.Tj"]
actuate = ["p.valve"]
setpoints = { "p.Tj" = 50 }
limits = { "p.valve" = { min = 0, max = 1 } }
[loops.outer]
measure = ["p.T"]
actuate = ["inner.setpoint.p.Tj"]
setpoints = { "p.T" = 60 }
limits = { "inner.setpoint.p.Tj" = { max = 90 } }
[controllers]
master = { type = "pid", loop = "outer", kp = 4, ti = 100 }
slave = { type = "pid", loop = "inner", kp = 0.05, ti = 10 }
"""


@pytest.fixture
def cascade(study_of):
    return lambda values=None: study_of(values, plant=JACKET, text=CASCADE)


def test_a_cascade_tracks(cascade):
    frame = cascade().run().frame
    last = frame.iloc[-1]
    assert (last["p.T"], last["inner.setpoint.p.Tj"]) == pytest.approx((60, 70), abs=0.01)
    assert frame["inner.setpoint.p.Tj"].max() <= 90


@pytest.mark.parametrize(
    "master", [{"type": "mpc"}, {"type": "nmpc"}, {"type": "pid", "kp": "auto"}]
)
def test_an_outer_loop_has_a_model_of_the_inner_one(cascade, master):
    study = cascade({"controllers.master": master | {"loop": "outer"}, "loops.outer.period": 10})
    assert study.run().frame["p.T"].iloc[-1] == pytest.approx(60, abs=0.01)
    assert dc_gain(study.task("outer").extended.linear).item() == pytest.approx(0.8)


def test_an_outer_loop_cannot_be_stepped_with_the_inner_one_open(cascade):
    with pytest.raises(InputError, match="every loop open"):
        cascade().identify("outer")


def test_the_inner_loop_sees_the_outer_move_of_the_same_instant(cascade):
    study = cascade({"controllers.master": {"type": "pid", "loop": "outer", "kp": 1}})
    with study.start("inner") as simulation:
        assert simulation.sample().setpoint[0] == 50 + (60 - 44)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"loops.outer.actuate": ["iner.setpoint.p.Tj"]}, 'Did you mean "inner"'),
        ({"loops.outer.actuate": ["inner.setpoint.p.T"]}, "does not measure"),
        ({"loops.inner.setpoints.p.Tj": {"steps": [[0, 50]]}}, "two sources"),
        ({"loops.inner.actuate": ["outer.setpoint.p.T"]}, "in a circle"),
    ],
)
def test_a_cascade_that_cannot_work_is_refused(cascade, changes, words):
    with pytest.raises(InputError, match=words):
        cascade({"loops.outer.limits": {}} | changes)
