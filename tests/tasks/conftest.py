"""Studies of small plants whose answers are known in closed form."""

import tomllib

import pytest

from orchestrator import Controller, Study

LAG = """
model Lag
  parameter Real tau = 2;
  input Real u(start = 0), d(start = 0);
  output Real y(start = 0, fixed = true);
  output Real power = 2*u;
  Real ramp(start = 0, fixed = true);
equation
  tau*der(y) = u + d - y;
  der(ramp) = 1;
end Lag;
"""

LAG_STUDY = """
simulation = { stop_time = 8, step = 0.5 }
plants.p.source = "Plant.mo"
loops.c = { measure = ["p.y"], actuate = ["p.u"] }
"""


@pytest.fixture
def study_of(write, tmp_path):
    """Return a study of a plant's source, with dotted keys set. Both default to the lag."""

    def study_of(values=None, *, plant=LAG, text=LAG_STUDY):
        write("Plant.mo", plant)
        return Study(tomllib.loads(text), folder=tmp_path).with_values(values or {})

    return study_of


@pytest.fixture
def scripted():
    """Return a controller class that moves by a function of time, and keeps what it is given."""

    def scripted(move, infers=False):
        class Scripted(Controller):
            def __init__(self, task):
                Scripted.task, Scripted.samples = task, []

            def step(self, sample):
                Scripted.samples.append(sample)
                return [float(move(sample.time))]

        Scripted.infers = infers
        return Scripted

    return scripted
