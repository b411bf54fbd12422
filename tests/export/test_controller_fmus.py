"""Exported controllers, run by FMPy alone, and FMUs as controllers in a study."""

import re
import shutil
import subprocess
import sys
import zipfile

import fmpy
import numpy as np
import psutil
import pytest
from fmpy.fmi1 import FMICallException
from fmpy.validation import validate_fmu

from orchestrator import InputError, RunError, load_study
from tests.export.plain_loop import closed_loop, running

TANKS = {
    "plants.tanks.actual.k2": 3.2,
    "inputs.tanks.F_extra": {"steps": [[0, 0], [12, 2]]},
    "loops.level.period": 1,
    "loops.level.setpoints.tanks.h2": {"steps": [[0, 9], [2, 11]]},
    "loops.level.limits.tanks.F1": {"min": 0, "max": 15, "max_move": 2},
    "loops.level.limits.tanks.h1.max": 20,
    "uncertain.tanks.k2": "uniform(2.7, 3.3)",
}
BUFFER = {
    "plants.tanks": {"model": "Plants.BufferTank"},
    "inputs.tanks.q_in": {"steps": [[0, 50], [2, 80], [9, 30]]},
    "loops.level": {
        "measure": ["tanks.level", "tanks.q_in"],
        "actuate": ["tanks.q_out"],
        "limits": {f"tanks.{name}": {"min": 0, "max": 100} for name in ("level", "q_in", "q_out")},
    },
}

MINE = """
from controllers.pid import PID
from gains import GAIN

class Mine(PID):
    def __init__(self, task, *, fails_at: float = -1):
        super().__init__(task, kp=GAIN, ti=task.model.variable("tanks.k3").start)
        self.fails_at = fails_at

    def step(self, sample):
        print("a plug-in may print")
        if sample.time == self.fails_at:
            raise KeyError("gone")
        return [2 * super().step(sample)[0] - 12]
"""


@pytest.fixture
def exported(pi_study, write, zoh, tmp_path):
    write("mine.py", MINE)
    write("gains.py", "GAIN = 1.5")

    def export(controller, changes=TANKS, fmi=2):
        study = load_study(pi_study(), {**changes, "controllers": {"c": controller}})
        return study, study.export(tmp_path / "c.fmu", fmi=fmi)

    return export


@pytest.mark.parametrize(
    ("controller", "changes", "fmi", "tolerance"),
    [
        ({"type": "pid", "kp": 3, "ti": 4, "td": 1}, TANKS, 2, 1e-8),
        ({"type": "pid", "kp": 3, "ti": 4, "td": 1}, TANKS, 3, 1e-8),
        ({"type": "lqr"}, TANKS, 2, 1e-8),
        ({"type": "averaging"}, BUFFER, 2, 1e-8),
        ({"type": "mpc", "horizon": 10}, TANKS, 2, 1e-6),
        ({"type": "nmpc", "horizon": 10}, TANKS, 2, 1e-6),
        ({"type": "pct_nmpc", "horizon": 10, "confidence": 0.95}, TANKS, 2, 1e-6),
        ({"type": "mine.py:Mine"}, TANKS, 2, 1e-8),
        ({"type": "mine.py:Mine"}, TANKS, 3, 1e-8),
    ],
    ids=lambda value: value.get("type", "") if isinstance(value, dict) else value,
)
def test_a_plain_fmpy_loop_reproduces_the_run(
    exported, zoh, tmp_path, controller, changes, fmi, tolerance
):
    study, notes = exported(controller, changes, fmi)
    frame, task, file = study.run().frame, study.task(), tmp_path / "c.fmu"
    hosted = ":" in controller["type"]
    assert validate_fmu(str(file)) == []
    assert ("ZOH_PYTHON" in notes[0]) == hosted
    assert ("ZOH_PYTHON" in fmpy.read_model_description(file).description) == hosted
    for name in ("mine.py", "gains.py"):
        (tmp_path / name).unlink()
    plant = "Plants.BufferTank" if changes is BUFFER else "Plants.TwoTanks"
    assert zoh("build", plant, "-o", "plant.fmu").status == 0
    actual = {} if changes is BUFFER else {"k2": 3.2}
    moves = closed_loop(file, tmp_path / "plant.fmu", actual, frame, task)
    assert np.ptp(moves) > 1
    assert moves == pytest.approx(frame[list(task.actuate)][:-1].to_numpy(), abs=tolerance)
    if sys.platform == "linux" and shutil.which("readelf"):
        (binary,) = (tmp_path / "c").glob("binaries/*/*.so")
        listing = subprocess.run(["readelf", "-d", binary], capture_output=True, text=True).stdout
        assert {*re.findall(r"NEEDED.*\[(lib\w+)", listing)} - {"libm"} == {"libc"}


def sample(fmu, time, level):
    fmu.set("tanks.h1", 16)
    fmu.set("tanks.h2", level)
    fmu.instance.doStep(time, 1)
    return fmu.get("tanks.F1")


def test_instances_share_nothing_and_a_saved_state_restores(exported, tmp_path):
    exported({"type": "mpc", "horizon": 10})
    levels = [9, 8.8, 8.5, 8.9, 9.2, 9.1]
    with running(tmp_path / "c.fmu") as one, running(tmp_path / "c.fmu") as other:
        assert one.get("tanks.F1") == 12
        head = [sample(one, time, level) for time, level in enumerate(levels[:3])]
        state = one.instance.getFMUstate()
        tail = [sample(one, time, level) for time, level in enumerate(levels[3:], 3)]
        assert [sample(other, *each) for each in enumerate(levels)] == head + tail
        one.instance.setFMUstate(state)
        assert [sample(one, *each) for each in enumerate(levels[3:], 3)] == tail
        one.instance.freeFMUstate(state)
    assert len({*head, *tail}) > 4


def test_a_hosted_plug_in_reports_its_failures_and_leaves_no_process(
    exported, tmp_path, monkeypatch, capfd
):
    exported({"type": "mine.py:Mine", "fails_at": 1})
    before = psutil.Process().children()
    with running(tmp_path / "c.fmu") as fmu:
        assert sample(fmu, 0, 9) == 12
        with pytest.raises(FMICallException):
            sample(fmu, 1, 9)
    assert "KeyError: 'gone' (mine.py, line 13)" in capfd.readouterr().out
    monkeypatch.setenv("ZOH_PYTHON", str(tmp_path / "no-python"))
    with pytest.raises(FMICallException), running(tmp_path / "c.fmu"):
        pass
    assert "no Python with zoh" in capfd.readouterr().out
    assert psutil.Process().children() == before


def test_an_exported_controller_runs_in_a_study(exported):
    study, _ = exported(
        {"type": "pid", "kp": 3, "ti": 4}, {**TANKS, "loops.level.noise.tanks.h2": 0.1}
    )
    again = study.with_values({"controllers.c": {"type": "c.fmu"}})
    assert again.run().frame.to_numpy() == pytest.approx(study.run().frame.to_numpy(), abs=1e-10)
    warnings = again.with_values({"loops.level.period": 2}).run().record.warnings
    assert "passes over a sample instant" in warnings[0]


def test_another_tools_fmu_is_mapped_converted_and_checked(pi_study, write, zoh):
    source = """
        model P
          parameter Real k = 1;
          input Real level(unit = "cm");
          input Real wanted(unit = "cm");
          output Real feed;
        equation
          feed = 12 + k*(wanted - level);
          assert(feed > 0, "the feed is negative");
        end P;
        """
    assert zoh("build", write("P.mo", source), "-o", "P.fmu").status == 0
    ports = {"level": "tanks.h2", "setpoint.tanks.h2": "wanted", "feed": "tanks.F1"}
    controller = {"type": "P.fmu", "ports": ports, "parameters": {"k": 0.02}}
    study = load_study(pi_study(), {"controllers.pi": controller})
    frame = study.run().frame[:-1]
    assert frame["tanks.F1"].to_numpy() == pytest.approx(12 + 2 * (11 - frame["tanks.h2"]))
    for key, value, words in [
        ("ports.levl", "tanks.h1", '"level"'),
        ("ports.level", "tanks.h3", "cannot be wired"),
        ("ports", {"level": "tanks.h2"}, "needs one of the FMU's outputs"),
        ("parameters.kk", 1, '"k"'),
    ]:
        with pytest.raises(InputError, match=words):
            study.with_values({f"controllers.pi.{key}": value}).run()
    with pytest.raises(RunError, match="the feed is negative"):
        study.with_values({"controllers.pi.parameters.k": -1}).run()


@pytest.mark.parametrize("name", ["theirs.fmu", "theirs.ssp", "theirs.zip"])
def test_export_overwrites_nothing_of_anyone_elses(pi_study, zoh, tmp_path, name):
    with zipfile.ZipFile(tmp_path / name, "w") as archive:
        archive.writestr("modelDescription.xml", "<theirs/>")
    before = (tmp_path / name).read_bytes()
    assert zoh("export", pi_study(), "-o", name).status == 2
    assert (tmp_path / name).read_bytes() == before
