"""Sweeps saved in each format open in this release. Add a format here; never change one."""

import json
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from orchestrator import InputError, SweepResult

FORMAT_1 = """
PRAGMA application_id = 2054121472;
PRAGMA user_version = 1;
CREATE TABLE facts (key TEXT PRIMARY KEY, json TEXT NOT NULL);
CREATE TABLE cases (
    number INTEGER PRIMARY KEY, controller TEXT NOT NULL, cause TEXT NOT NULL,
    varied TEXT NOT NULL, figures TEXT NOT NULL, warnings TEXT NOT NULL
);
CREATE TABLE traces (number INTEGER PRIMARY KEY, controller TEXT NOT NULL, doubles BLOB NOT NULL);
INSERT INTO facts VALUES
    ('title', '"old"'), ('controllers', '["pi"]'),
    ('traced', '[{"label": "p.y [m]", "held": false, "limits": []}]');
INSERT INTO cases VALUES (0, 'pi', '', '{"p.k": 2}', '{"p.y.final": 6.0}', '[]');
"""


@pytest.fixture
def folder(write, tmp_path):
    write("cases.csv", "case,status,controller,p.k,p.y.final,cause\n0,ok,pi,2,6.0,\n")
    write("summary.json", json.dumps({"format": 1, "cases": {"done": 1, "failed": 0}}))
    times = np.linspace(0, 3, 201)
    with closing(sqlite3.connect(tmp_path / "cases.db")) as saved, saved:
        saved.executescript(FORMAT_1)
        saved.execute("INSERT INTO traces VALUES (0, 'pi', ?)", [np.r_[times, 2 * times].tobytes()])
    return tmp_path


def test_format_1_opens(folder):
    result = SweepResult(folder)
    assert result.frame["p.y.final"].tolist() == [6]
    (axes,) = result.plot().axes
    assert (axes.get_ylabel(), axes.lines[0].get_ydata()[-1]) == ("p.y [m]", 6)


def test_a_later_format_is_refused(folder):
    with closing(sqlite3.connect(folder / "cases.db")) as saved:
        saved.execute("PRAGMA user_version = 2")
    with pytest.raises(InputError, match="Upgrade zoh"):
        SweepResult(folder).plot()
