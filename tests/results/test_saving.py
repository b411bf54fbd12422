"""Saved folders: their contents, what they may replace, and reading them back."""

import errno
import json
import os
import pickle
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from orchestrator import InputError, RunError
from orchestrator.results import (
    Limit,
    Rows,
    check_comparison,
    check_folder,
    load_result,
    save_comparison,
)
from orchestrator.results.storage import csv_pieces

FILES = {"results.csv", "summary.json", "plot.png", "report.html"}


def names_in(folder):
    return {path.name for path in folder.iterdir()}


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def summary_in(folder):
    return json.loads((folder / "summary.json").read_text(), parse_constant=pytest.fail)


@given(arrays(float, st.tuples(st.integers(1, 5), st.just(3))))
def test_every_number_is_written_exactly(block):
    rows = Rows()
    rows.append(("a", "b", "c"), block)
    lines = b"".join(csv_pieces(rows)).decode().splitlines()[1:]
    read = [[float(cell or "nan") for cell in line.split(",")] for line in lines]
    np.testing.assert_array_equal(read, block)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "output",
    [[], [1], [1, 1e308, -1e308, np.inf, np.nan]],
    ids=["no rows", "one row", "diverged"],
)
def test_a_failed_run_is_saved_and_read_back(made, tmp_path, output):
    ones = np.ones(len(output))
    columns = {"time": range(len(output)), "p.u": ones, "p.y": output, "c.setpoint.p.y": ones}
    result = made(columns, limits={"p.y": Limit(max=2)}, cause="at t = 3, it broke.")
    result.save(tmp_path)
    assert names_in(tmp_path) == FILES
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
    summary = summary_in(tmp_path)
    assert (summary["format"], summary["status"], summary["cause"]) == (1, "failed", result.cause)
    pd.testing.assert_frame_equal(load_result(tmp_path).frame, result.frame)


def test_a_result_comes_back_whole(made, tmp_path, no_drawing):
    gaps = [np.nan, 0.1 + 0.2]
    result = made(
        {"time": [0, 1], "p.u": [1, 2], "p.y": [3, 4], 'c.a,"b"': gaps, "c.é": gaps, "c.z": gaps},
        limits={"p.y": Limit(max=2), "p.u": Limit(0, 5, 1)},
        warnings=("mind this",),
        provenance={"seed": 3, "study": {"a": [1.5]}},
        attachments={"../model.mo": "modèle\r\n", "Plot.PNG": "x", "nul": "y"},
    )
    folder = result.save(tmp_path / "deep" / "er")
    loaded = load_result(folder)
    assert replace(loaded.record, rows=None) == replace(result.record, rows=None)
    pd.testing.assert_frame_equal(loaded.frame, result.frame, check_exact=True)
    assert list(pd.read_csv(folder / "results.csv")) == list(result.frame)
    assert names_in(folder) == FILES | {"_model.mo", "Plot-2.PNG", "_nul"}


def test_a_folder_of_format_1_still_opens():
    result = load_result(Path(__file__).with_name("format-1"))
    assert result.frame["p.y"].tolist() == [0, 0.5, 0.5]
    assert (result.status, result.record.warnings, result.kpis["c.p.y.iae"]) == ("ok", (), 1.25)


@pytest.mark.parametrize(
    ("name", "old", "new", "words"),
    [
        ("summary.json", '"format": 1', '"format": 2', "Upgrade zoh"),
        ("summary.json", '"loops"', '"hoops"', "damaged"),
        ("summary.json", "}", "", "damaged"),
        ("results.csv", "2.0,2.0,1.0,1.0\n", "", "has 2 rows"),
        ("results.csv", "p.u,p.y", "p.y,p.u", "columns"),
    ],
)
def test_a_newer_or_damaged_folder_is_refused(small, tmp_path, no_drawing, name, old, new, words):
    path = small().save(tmp_path) / name
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=words):
        load_result(tmp_path)


def test_earlier_results_are_replaced_and_other_files_stay(small, tmp_path, no_drawing):
    small(attachments={"old.txt": "a", "edited.txt": "b"}).save(tmp_path)
    (tmp_path / "edited.txt").write_text("mine now")
    (tmp_path / "notes.txt").write_text("mine")
    small(2, attachments={"notes.txt": "c"}).save(tmp_path)
    assert names_in(tmp_path) == FILES | {"edited.txt", "notes.txt", "notes-2.txt"}
    assert (tmp_path / "notes.txt").read_text() == "mine"
    assert load_result(tmp_path).frame["p.y"].max() == 2


@pytest.mark.parametrize("name", sorted(FILES))
@pytest.mark.parametrize("used", [False, True])
def test_a_file_that_is_not_ours_is_never_overwritten(small, tmp_path, no_drawing, name, used):
    if used:
        small().save(tmp_path)
    (tmp_path / name).write_text('{"format": 1}')
    before = held(tmp_path)
    for attempt in (check_folder, small(2).save):
        with pytest.raises(InputError, match="would overwrite"):
            attempt(tmp_path)
    assert held(tmp_path) == before


def test_earlier_results_that_the_study_reads_are_never_overwritten(small, tmp_path, no_drawing):
    small().save(tmp_path / "out")
    with pytest.raises(InputError, match="the study reads this file"):
        small(sources=(tmp_path / "out/../out/results.csv",)).save(tmp_path / "out")


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(InputError, match="not a folder"):
        check_folder(tmp_path / "out" / "run")


@pytest.mark.parametrize(("call", "code"), [("fsync", errno.ENOSPC), ("replace", errno.EACCES)])
def test_a_full_disk_or_a_locked_file_leaves_the_earlier_results(
    small, tmp_path, monkeypatch, no_drawing, call, code
):
    small(attachments={"old.txt": "a"}).save(tmp_path)
    before, real, calls = held(tmp_path), getattr(os, call), iter(range(99))

    def fail_the_third(*arguments):
        if next(calls) == 2:
            raise OSError(code, os.strerror(code))
        real(*arguments)

    monkeypatch.setattr(os, call, fail_the_third)
    with pytest.raises(RunError, match=os.strerror(code)):
        small(2).save(tmp_path)
    assert held(tmp_path) == before and names_in(tmp_path) == before.keys()


KILLED = """
import os, pickle, sys
from orchestrator.results import result
result._png = lambda result: b"a later plot"
call, calls = sys.argv[1], iter(range(99))
real = getattr(os, call)
setattr(os, call, lambda *arguments: os._exit(9) if next(calls) == 2 else real(*arguments))
pickle.load(sys.stdin.buffer).save(sys.argv[2])
"""


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_kill_while_saving_loses_nothing(small, tmp_path, no_drawing, call):
    small().save(tmp_path)
    command = [sys.executable, "-c", KILLED, call, tmp_path]
    assert subprocess.run(command, input=pickle.dumps(small(2))).returncode == 9
    earlier = load_result(tmp_path)
    assert (earlier.frame["p.y"].max(), earlier.record.warnings) == (1, ())
    small(3).save(tmp_path)
    assert names_in(tmp_path) == FILES


def test_saving_imports_nothing_heavy_but_matplotlib(small, tmp_path):
    code = (
        "import pickle, sys; pickle.load(sys.stdin.buffer).save(sys.argv[1]);"
        "print(*{'pandas', 'scipy', 'matplotlib.pyplot', 'matplotlib'} & sys.modules.keys())"
    )
    command = [sys.executable, "-c", code, tmp_path]
    assert subprocess.check_output(command, input=pickle.dumps(small())).split() == [b"matplotlib"]


def test_a_comparison_has_a_folder_for_each_run_and_one_table(small, tmp_path, no_drawing):
    results = {"pi": small(), "PI": small(0.5), "../up": small(cause="it broke")}
    for _ in range(2):
        out = save_comparison(results, tmp_path / "out")
    assert names_in(tmp_path) == {"out"}
    assert names_in(out) == FILES - {"results.csv"} | {"kpis.csv", "pi", "PI-2", "_up"}
    table = pd.read_csv(out / "kpis.csv", index_col="controller")
    assert table["c.p.y.iae"].to_dict() == {"pi": 0.5, "PI": 1.25, "../up": 0.5}
    assert table["status"].tolist() == ["ok", "ok", "failed"]
    assert summary_in(out)["runs"]["PI"]["kpis"]["c.p.y.settling_time"] is None
    assert load_result(out / "PI-2").kpis["c.p.y.iae"] == 1.25
    with pytest.raises(InputError, match="holds a comparison"):
        load_result(out)
    (out / "pi" / "plot.png").write_text("mine")
    with pytest.raises(InputError, match="has changed"):
        check_comparison(out, results)
