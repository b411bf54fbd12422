"""Every write of a run and of a sweep fails in turn, and two runs want one folder."""

import errno
import json
import os
import re
import sqlite3
import sys
import tempfile
import time
from contextlib import closing, suppress
from itertools import count
from pathlib import Path

import pandas as pd
import pytest

from orchestrator import InputError, RunError, load_result, load_study
from orchestrator.files import checksum
from orchestrator.results import folder as folders
from orchestrator.results import rows
from orchestrator.sweep import charts, ledger

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits")
FULL = OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
WRITES = [(os, "mkdir"), (os, "fsync"), (os, "replace"), (os, "link"), (folders, "_write")]


@pytest.fixture(autouse=True)
def _own_temporary_folder(tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))


def each_write_failing(action):
    """Yield the error of each call of `action`, in which one write after the other fails."""
    for chosen in count():
        calls, error = count(), None

        def failing(real, calls=calls, chosen=chosen):
            def call(*arguments, **options):
                if next(calls) == chosen:
                    raise FULL
                return real(*arguments, **options)

            return call

        with pytest.MonkeyPatch.context() as patch:
            for home, name in WRITES:
                patch.setattr(home, name, failing(getattr(home, name)))
            try:
                action()
            except (RunError, InputError) as raised:
                error = raised
        if next(calls) <= chosen:
            assert chosen > 10
            return
        yield error


def assert_whole(folder):
    listed = json.loads((folder / "summary.json").read_text())["files"]
    assert {name: checksum(folder / name) for name in listed} == listed
    assert {path.name for path in folder.iterdir()} - {"cases.db"} == {"summary.json", *listed}


def test_each_write_of_a_run_fails_in_turn(small, tmp_path, no_drawing):
    out = small(1).save(tmp_path / "out")
    for error in each_write_failing(lambda: small(2).save(out)):
        assert_whole(out)
        new = re.search(r"are saved in (.+) instead", error.cause)[1] if error else out
        assert load_result(new).frame["p.y"].tolist() == [0, 2, 2]
        assert not error or (load_result(out)["p.y"].max(), Path(new).parent) == (1, tmp_path)
        small(1).save(out)


def test_with_no_room_for_all_the_first_rows_go_beside_the_earlier_results(
    small, made, tmp_path, monkeypatch, no_drawing
):
    out, real = small().save(tmp_path / "out"), folders._write

    def quota(path, data):
        digest = real(path, data)
        if path.stat().st_size > 50_000:
            raise FULL
        return digest

    monkeypatch.setattr(folders, "_write", quota)
    with pytest.raises(RunError, match=r"first 3,\d\d\d of 10,000 rows are saved in .*out-2"):
        made({"time": range(10_000), "p.y": range(10_000)}).save(out)
    part = load_result(tmp_path / "out-2")
    assert (part.status, part["p.y"].tolist()) == ("failed", list(range(len(part.frame))))
    assert len(load_result(out).frame) == 3


@pytest.mark.parametrize("isolate", [False, True])
def test_a_disk_that_fills_in_mid_run_ends_it_with_every_row(pi_study, monkeypatch, isolate):
    def full(self, data):
        raise FULL

    monkeypatch.setattr(rows, "_IN_MEMORY_BYTES", 0)
    monkeypatch.setattr(rows._Overflow, "write", full)
    with pytest.raises(RunError, match="no longer fit.*No space") as failure:  # noqa: RUF043
        load_study(pi_study(), {"simulation.stop_time": 1e6}).run(isolate=isolate)
    times = failure.value.result.frame["time"]
    assert len(times) > 10_000 and (times.diff()[1:] == 0.5).all()


@posix
def test_under_a_limit_on_file_size_the_rows_that_fit_are_saved(pi_study, zoh_process, tmp_path):
    import resource

    study = pi_study()
    load_study(study).task()
    limit = lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (2_000_000,) * 2)  # noqa: E731
    arguments = ("run", study, "--set", "simulation.stop_time=2e4", "--out", "out")
    _, err = (process := zoh_process(*arguments, preexec_fn=limit)).communicate()
    assert (process.returncode, "Traceback" in err, "are saved in out" in err) == (1, False, True)
    assert 10_000 < len(load_result(tmp_path / "out").frame) < 40_000


def test_each_write_of_a_sweep_fails_in_turn(pi_study, tmp_path, monkeypatch):
    monkeypatch.setattr("orchestrator.results.figures.png", lambda figure: b"a plot")
    for name in ("over_time", "along"):
        monkeypatch.setattr(charts, name, lambda *arguments: None)
    study, out = load_study(pi_study()), tmp_path / "out"

    def sweep():
        return study.sweep(out, grid={"controllers.pi.kp": [1, 2, 3]}, workers=1)

    real = ledger.Ledger.add

    def add_one_and_fill_the_disk(self, ended):
        real(self, ended)
        if len(self):
            (pages,) = self._db.execute("PRAGMA page_count").fetchone()
            self._db.execute(f"PRAGMA max_page_count = {pages}")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="disk is full"):
        patch.setattr(ledger.Ledger, "add", add_one_and_fill_the_disk)
        sweep()
    assert_whole(out)
    assert len(pd.read_csv(out / "cases.csv")) == 1

    cases = sweep().frame
    for error in each_write_failing(sweep):
        assert_whole(out)
        assert pd.read_csv(out / "cases.csv").equals(cases)
        with closing(sqlite3.connect(out / "cases.db")) as saved:
            assert saved.execute("SELECT count(*) FROM cases").fetchone() == (3,)
        with suppress(TypeError, AttributeError):  # if it failed while it saved
            beside = re.search(r"are saved in (.+) instead", error.cause)[1]
            assert pd.read_csv(Path(beside, "cases.csv")).equals(cases)


def test_the_second_run_into_a_folder_is_refused_before_it_starts(pi_study, zoh_process, tmp_path):
    with folders.reserved(tmp_path / "new" / "out", time.time()):
        _, err = (process := zoh_process("run", pi_study(), "--out", "new/out")).communicate()
    assert (process.returncode, "another run" in err) == (2, True)
    assert not (tmp_path / "new").exists()


def test_so_is_one_that_the_other_has_overtaken(small, tmp_path, no_drawing):
    began = time.time() - 1
    small().save(tmp_path / "out")
    with (
        pytest.raises(InputError, match="since this one"),
        folders.reserved(tmp_path / "out", began),
    ):
        pass
