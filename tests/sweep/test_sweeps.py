"""Sweeps on real Dask clusters, on loopback."""

import json
import os
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from scipy.stats import binomtest, norm

from orchestrator import InputError, SweepResult, load_study
from orchestrator.study import read_study
from orchestrator.sweep.cases import Cases, Settings
from tests.crashing import write_fragile_fmu

UNCERTAIN = '[uncertain]\n"tanks.k2" = "uniform(2.7, 3.3)"\n"tanks.A1" = "normal(1, 0.05)"\n'
posix = pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")


def untimed(folder):
    frame = pd.read_csv(Path(folder, "cases.csv"), dtype=str)
    return frame[[name for name in frame if not name.endswith("_seconds")]]


@pytest.mark.parametrize("method", ["latin-hypercube", "sobol", "random"])
def test_draws_follow_their_distributions_and_are_shared(pi_study, method):
    document = read_study(pi_study('[controllers.p]\ntype = "pid"\n' + UNCERTAIN))
    cases = Cases(document, Settings(256, {"controllers.pi.kp": [1, 2]}, method=method))
    draws = np.array([list(cases[number].varied.values()) for number in range(cases.count)])
    draws = draws.reshape(2, 256, 2, 3)
    assert (draws[..., 0] == np.reshape([1, 2], (2, 1, 1))).all()
    assert (draws[..., 1:] == draws[:1, :, :1, 1:]).all()
    shares = [(draws[0, :, 0, 1] - 2.7) / 0.6, norm(1, 0.05).cdf(draws[0, :, 0, 2])]
    gaps = abs(np.sort(shares) - (np.arange(256) + 0.5) / 256).max()
    assert 0.5 / 256 < gaps < 0.1 if method == "random" else gaps <= 0.5 / 256
    assert abs(np.corrcoef(shares)[0, 1]) < 0.2


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({}, "varies nothing"),
        ({"samples": 0}, "above 0"),
        ({"samples": 10**9}, "limit"),
        ({"samples": 2, "workers": 0}, "workers"),
        ({"samples": 2, "timeout": float("nan")}, "timeout"),
        ({"samples": 2, "method": "sobel"}, '"sobol"'),
        ({"samples": 2, "controllers": "pie"}, '"pi"'),
        ({"samples": 2, "grid": {"plants.tanks.actual.k2": [3]}}, "both drawn"),
        ({"grid": {"controllers.pi.kpp": [1]}}, '"kp"'),
        ({"grid": {"controllers.pi.ti": [1, -1]}}, "greater than 0"),
        ({"grid": {"plants.tanks.actual.k22": [1]}}, '"k2"'),
    ],
)
def test_a_bad_sweep_is_refused_before_it_starts(pi_study, tmp_path, arguments, words):
    with pytest.raises(InputError, match=words):
        load_study(pi_study(UNCERTAIN)).sweep(tmp_path / "out", **arguments)
    assert not (tmp_path / "out").exists()


def test_figures_report_one_case_again_and_a_changed_study(zoh, pi_study):
    study = pi_study(UNCERTAIN)
    changes = ("--set", "simulation.stop_time=150", "--set", "loops.level.limits.tanks.h1.max=21")
    sweep = ("sweep", study, "--out", "out", *changes)
    outcome = zoh(*sweep, "--samples", 10, "--grid", "controllers.pi.ti=4,4.01", "--workers", 1)
    assert outcome.status == 0, outcome.err
    result = SweepResult("out")
    cases = result.frame
    assert cases["case"].tolist() == list(range(20))
    steady = 16 * 11 / cases["tanks.k2"] ** 2
    assert cases["tanks.h1.final"].to_numpy() == pytest.approx(steady, rel=1e-6)
    iae = "level.tanks.h2.iae"
    assert result.summary["medians"]["pi"][iae] == pytest.approx(cases[iae].median(), rel=1e-12)
    (share,) = result.summary["beyond_limits"]
    assert 0 < share["beyond"] == (cases["tanks.h1.max"] > 21).sum() < 20
    assert share["worst_excess"] == pytest.approx(cases["tanks.h1.max"].max() - 21)
    interval = binomtest(share["beyond"] // 2, 10).proportion_ci(method="wilson")  # of 10 draws
    assert share["interval"] == pytest.approx(list(interval))
    assert "KPIs against controllers.pi.ti" in Path("out/report.html").read_text()
    median = result.plot().axes[1].lines[0]
    assert median.get_ydata()[-1] == pytest.approx(cases["tanks.h1.final"].median())

    assert zoh(*sweep, "--case", 13).status == 0
    kpis = json.loads(Path("out/case-13/summary.json").read_text())["kpis"]
    assert kpis["level.tanks.h2.iae"] == cases["level.tanks.h2.iae"][13]

    before = Path("out/cases.csv").read_bytes()
    study.write_text(study.read_text().replace("kp = 1.5", "kp = 1.6"))
    outcome = zoh(*sweep, "--samples", 10, "--grid", "controllers.pi.ti=4,4.01")
    assert (outcome.status, "the study changed" in outcome.err) == (2, True)
    assert Path("out/cases.csv").read_bytes() == before


def test_a_case_that_crashes_hangs_or_diverges_is_recorded_once(write, tmp_path):
    write_fragile_fmu(tmp_path / "Fragile.fmu")
    study = write(
        "s.toml", 'simulation = { stop_time = 5, step = 1 }\nplants.p.source = "Fragile.fmu"'
    )
    grid = {"plants.p.actual.fault": [0, 1, 0.5, 2, 3, 0.1]}
    cases = load_study(study).sweep(tmp_path / "out", grid=grid, timeout=1.5, workers=2).frame
    assert cases["status"].tolist() == ["ok", "failed", "ok", "failed", "failed", "ok"]
    assert cases["p.y.final"].dropna().tolist() == [5, 5, 5]
    causes = cases["cause"].dropna()
    assert all('plant "p"' in cause for cause in causes)
    assert all(map(str.__contains__, causes, ("SIGSEGV", "timeout", "diverged")))


PLUG_IN = """
import os, time
from orchestrator import Controller
class Mine(Controller):
    def __init__(self, task, *, pause: float = 0.0, notes: str = os.devnull):
        from gains import GAIN
        self.gain = task.shared("gain", lambda: self.note(notes, "s") or GAIN)
        self.k3 = task.model.variable("tanks.k3").start
        self.pause, self.notes = pause, notes

    def note(self, notes, letter):
        with open(notes, "a") as file:
            file.write(letter)

    def step(self, sample):
        if sample.time == 0:
            time.sleep(self.pause)
            self.note(self.notes, "r")
        return [3 * self.k3 + self.gain * (sample.setpoint[1] - sample.y[1])]
"""


@pytest.fixture
def travelling(pi_study, write):
    write("laws/mine.py", PLUG_IN)
    write("laws/gains.py", "GAIN = 2")
    write("data/feed.csv", "time,q\n0,0\n5,1\n")
    more = """
        [controllers.mine]
        type = "laws/mine.py:Mine"
        [inputs]
        "tanks.F_extra" = { file = "data/feed.csv", column = "q", noise = 0.1 }
        """
    return pi_study(UNCERTAIN + more.replace("        ", ""))


@pytest.fixture
def cluster(tmp_path):
    """A scheduler and two workers, each with its own folder and cache, and no C compiler."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    address, processes = f"tcp://127.0.0.1:{port}", []
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    for index, words in enumerate([["scheduler", "--port", str(port)], *[["worker", address]] * 2]):
        home = tmp_path / f"node{index}"
        home.mkdir()
        own = {"ZOH_CACHE": str(home / "cache"), "TMPDIR": str(home), "CC": "false", "PATH": ""}
        more = ["--nthreads", "1"] * bool(index)
        command = [sys.executable, "-m", "dask", *words, *common, *more]
        options = {"cwd": home, "env": os.environ | own, "stderr": subprocess.DEVNULL}
        processes.append(subprocess.Popen(command, **options))
    yield address, [psutil.Process(each.pid) for each in processes[1:]]
    for process in processes:
        for each in [*psutil.Process(process.pid).children(recursive=True), process]:
            each.kill()
        process.wait()


def wait_for(condition, process):
    deadline = time.monotonic() + 120
    while not condition():
        assert process.poll() is None, process.stderr.read()
        assert time.monotonic() < deadline
        time.sleep(0.05)


@posix
def test_the_same_cases_anywhere_even_with_a_worker_killed(
    travelling, cluster, zoh_process, tmp_path
):
    address, workers = cluster
    notes = tmp_path / "notes"
    study = load_study(travelling)
    study.sweep(tmp_path / "one", samples=20, workers=1)
    study.sweep(tmp_path / "two", samples=20, workers=2)
    slow = f"controllers.mine={{type='laws/mine.py:Mine', pause=0.3, notes='{notes}'}}"
    arguments = ("--samples", 20, "--scheduler", address, "--set", slow, "--out", "far")
    process = zoh_process("sweep", travelling, *arguments)
    wait_for((tmp_path / "far" / "cases.db").exists, process)
    wait_for(lambda: "r" in notes.read_text(), process)
    for name in ("laws", "data"):  # from here on, only the copies that travelled exist
        (tmp_path / name).rename(tmp_path / f"{name}.gone")
    for each in workers[0].children(recursive=True):
        each.kill()
    _, err = process.communicate(timeout=120)
    assert process.returncode == 0, err
    one = untimed(tmp_path / "one")
    assert (one["status"] == "ok").sum() == 40
    assert one.equals(untimed(tmp_path / "two"))
    assert one.equals(untimed(tmp_path / "far"))
    cached = {path.name for path in tmp_path.glob("node*/cache/*")}
    assert cached & {"fmu", "plants", "models"} == {"fmu"}


@posix
@pytest.mark.parametrize("stop", ["SIGKILL", "SIGINT"])
def test_a_stopped_sweep_goes_on_with_only_what_is_missing(
    travelling, zoh_process, zoh, tmp_path, stop
):
    notes, out = tmp_path / "notes", tmp_path / "out"
    changes = ("--set", "controllers.mine.pause=0.15", "--set", f"controllers.mine.notes={notes}")
    sweep = ("sweep", travelling, "--samples", 30, "--controller", "mine", "--workers", 1, *changes)
    (tmp_path / "temp").mkdir()
    own = os.environ | {"TMPDIR": str(tmp_path / "temp")}
    process = zoh_process(*sweep, "--out", out, env=own, start_new_session=True)
    wait_for(lambda: notes.exists() and notes.read_text().count("r") >= 12, process)
    os.killpg(process.pid, getattr(signal, stop))
    _, err = process.communicate(timeout=60)
    assert stop == "SIGKILL" or (process.returncode, "interrupted" in err) == (1, True)
    with sqlite3.connect(out / "cases.db") as saved:
        ((done,),) = saved.execute("SELECT count(*) FROM cases")
    saved.close()
    assert 0 < done < 30
    notes.write_text("")
    assert zoh(*sweep, "--out", out).status == 0
    assert notes.read_text() == "ss" + "r" * (30 - done)  # set up by the check, and by the worker
    cases = untimed(out)
    assert cases["case"].tolist() == [str(number) for number in range(30)]
    assert set(cases["status"]) == {"ok"}
    assert not any((tmp_path / "temp").iterdir())
