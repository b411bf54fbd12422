"""`zoh run`, `compare` and `examples`, as a user meets them."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pandas as pd
import psutil
import pytest

from orchestrator import load_study
from tests.crashing import CRASH, HANG, NAN, write_fragile_fmu

FILES = {"results.csv", "summary.json", "plot.png", "report.html"}


def saved(folder):
    summary = json.loads(Path(folder, "summary.json").read_text())
    return summary, pd.read_csv(Path(folder, "results.csv"))


def test_a_copied_example_runs_repeats_and_swaps_controllers_without_compiling(zoh):
    assert "two-tanks " in zoh("examples").out
    assert zoh("examples", "two-tanks").status == 0
    first = zoh("run", "two-tanks/study.toml", "--out", "a")
    assert first.status == 0, first.err
    assert "embedded" in first.out
    assert "level.tanks.h2.iae" in first.out
    assert {path.name for path in Path("a").iterdir()} == FILES
    summary, frame = saved("a")
    assert (summary["format"], summary["status"], summary["seed"]) == (1, "ok", 1)
    assert summary["plants"]["tanks"]["compiler"] == "embedded"
    assert frame.equals(load_study("two-tanks").run().frame)

    compared = zoh("compare", "two-tanks/study.toml", "--out", "b")
    assert compared.status == 0, compared.err
    assert "from the cache" in compared.out
    assert Path("a/results.csv").read_bytes() == Path("b/pi/results.csv").read_bytes()
    assert set(saved("b/bang-bang")[1]["tanks.F1"]) == {0, 4, 8, 12, 16, 20}

    Path("two-tanks/study.toml").write_text("# mine")
    assert zoh("examples", "two-tanks").status == 2
    assert Path("two-tanks/study.toml").read_text() == "# mine"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--set", "simulation.stp=1"], ["study.toml: simulation.stp", '"step"']),
        (["--controller", "pie"], ['"pie"', '"pi"']),
        (["--set", "plants.tanks.source=Gone.mo"], ["plants.tanks", "Gone.mo"]),
        (["--set", "plants.tanks.source=Syntax.mo"], ["Syntax.mo:3"]),
    ],
)
def test_refusals_exit_2_with_no_traceback_and_no_folder(zoh, pi_study, write, arguments, words):
    write("Syntax.mo", "model Syntax\n  Real x;\nequation der(x) = ;\nend Syntax;")
    model = ["--set", "plants.tanks.model=Syntax"] * ("Syntax" in arguments[1])
    outcome = zoh("run", pi_study(), *arguments, *model)
    assert outcome.status == 2
    assert all(word in outcome.err for word in words), outcome.err
    assert "Traceback" not in outcome.err
    assert not Path("results").exists()


RAISING = """
from orchestrator import Controller
class Raising(Controller):
    def step(self, sample):
        return [12 if sample.time < 3 else {}["gone"]]
"""


def test_a_failing_controller_exits_1_and_the_others_are_compared(zoh, pi_study, write):
    write("mine.py", RAISING)
    study = pi_study('[controllers.bad]\ntype = "mine.py:Raising"\n[controllers.p]\ntype = "pid"')
    outcome = zoh("compare", study, "--out", "out")
    assert outcome.status == 1
    assert all(word in outcome.err for word in ("t = 3", "KeyError", "mine.py, line 5"))
    assert "Traceback" not in outcome.err
    runs = [saved(f"out/{name}") for name in ("pi", "bad", "p")]
    assert [(it["status"], len(rows)) for it, rows in runs] == [
        ("ok", 41),
        ("failed", 6),
        ("ok", 41),
    ]
    assert '{}["gone"]' in zoh("run", study, "--controller", "bad", "--debug").err


@pytest.mark.parametrize(
    ("fault", "words"), [(CRASH, "crashed (SIGSEGV)"), (HANG, "hung"), (NAN, "diverged")]
)
def test_a_run_outlives_its_fmu(zoh, write, tmp_path, fault, words):
    write_fragile_fmu(tmp_path / "Fragile.fmu")
    study = f"""
        simulation = {{ stop_time = 5, step = 0.5, timeout = 1 }}
        plants.sound.source = "Fragile.fmu"
        plants.weak = {{ source = "Fragile.fmu", parameters = {{ fault = {fault} }} }}
        """
    outcome = zoh("run", write("study.toml", study), "--out", "out")
    summary, frame = saved("out")
    assert (outcome.status, summary["status"]) == (1, "failed")
    assert all(word in outcome.err for word in ("t = 2", 'plant "weak"', words)), outcome.err
    assert summary["cause"] in outcome.err
    assert frame["weak.y"].tolist() == [0, 0.5, 1, 1.5, 2]


SLOW = """
import pathlib, time
from orchestrator import Controller
class Slow(Controller):
    def step(self, sample):
        if sample.time == 3:
            pathlib.Path("reached").touch()
            time.sleep(100)
        return [30]
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
@pytest.mark.parametrize("send", [getattr(os, "killpg", None), os.kill])
def test_ctrl_c_keeps_the_rows_and_leaves_nothing_behind(
    zoh_process, pi_study, write, tmp_path, send
):
    write("mine.py", SLOW)
    (tmp_path / "temp").mkdir()
    process = zoh_process(
        *("run", pi_study(), "--set", "controllers.pi={type='mine.py:Slow'}", "--out", "out"),
        env={**os.environ, "TMPDIR": str(tmp_path / "temp")},
        start_new_session=True,
    )
    while not (tmp_path / "reached").exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.05)
    children = psutil.Process(process.pid).children()
    send(process.pid, signal.SIGINT)
    _, err = process.communicate(timeout=60)
    summary, frame = saved(tmp_path / "out")
    assert (process.returncode, len(frame), summary["kpis"]["level.clipped_moves"]) == (1, 6, 6)
    assert "t = 3" in err
    assert "interrupted" in err
    assert "Traceback" not in err
    assert not any((tmp_path / "temp").iterdir())
    assert not any(child.is_running() for child in children)


def test_help_and_a_warm_pi_run_import_no_heavy_library(pi_study):
    load_study(pi_study()).run()
    script = f"""
import sys
from orchestrator.cli import main
main(["--help"])
print("heavy:", sorted({{"numpy", "pydantic"}} & set(sys.modules)))
from orchestrator import load_study
load_study({str(pi_study())!r}).run().kpis
print("heavy:", sorted({{"casadi", "rumoca", "scipy", "pandas"}} & set(sys.modules)))
"""
    ran = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert ran.stdout.endswith("heavy: []\nheavy: []\n"), ran.stdout + ran.stderr
