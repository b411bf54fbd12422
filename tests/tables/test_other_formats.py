"""Workbooks, and the result files of OpenModelica, FMPy and zoh."""

import struct
import zipfile
from datetime import date, datetime, time, timedelta
from itertools import zip_longest

import numpy as np
import pytest
from fmpy.util import write_csv
from openpyxl import Workbook

from orchestrator import InputError
from orchestrator.results import Rows
from orchestrator.results.storage import csv_pieces
from orchestrator.study.tables import cells, read_series, read_table


def series(path, column="flow", **options):
    return [list(each) for each in read_series(path, column, **options)]


@pytest.fixture
def workbook(tmp_path):
    def save(number_format=None, **sheets):
        book = Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
            if number_format:
                sheet["B2"].number_format = number_format
        book.save(tmp_path / "data.xlsx")
        return tmp_path / "data.xlsx"

    return save


@pytest.mark.parametrize(
    "times",
    [
        (0, 3600),
        ("0", "3600"),
        (datetime(2024, 1, 1, 23), datetime(2024, 1, 2)),
        (time(8), time(9)),
        (timedelta(hours=23.5), timedelta(hours=24.5)),
    ],
)
def test_a_workbook_is_read_wherever_its_table_stands(workbook, times):
    rows = [["Feed, run 3"], [], [None, "Time", "Flow"], [None, "s", "l/s"]]
    rows += [[None, times[0], 1.234], [], [None, times[1], "2"]]
    path = workbook(notes=[["Taken by the night shift"]], data=rows)
    assert series(path) == [[0, 3600], [1.234, 2]]


def test_dates_and_clock_times_in_two_columns_are_joined(workbook):
    rows = [
        ["Date", "Time", "flow"],
        [date(2024, 1, 1), time(8), 1],
        [date(2024, 1, 2), time(8), 2],
    ]
    assert series(workbook(data=rows)) == [[0, 86400], [1, 2]]


def test_of_two_sheets_with_tables_one_must_be_named(workbook):
    path = workbook(May=[["time", "flow"], [0, 5]], June=[["time", "flow"], [0, 6]])
    assert series(path, sheet="june") == [[0], [6]]
    with pytest.raises(InputError, match='sheet = "May"'):
        series(path)
    with pytest.raises(InputError, match='Did you mean "June"'):
        series(path, sheet="Juni")


@pytest.mark.parametrize(
    ("cell", "number_format", "words"),
    [
        (None, None, "gap"),
        ("=1+1", None, "gap"),
        ("#DIV/0!", None, "not a"),
        (0.5, "0%", "percent"),
    ],
)
def test_a_doubtful_cell_of_a_workbook_is_refused(workbook, cell, number_format, words):
    path = workbook(number_format, data=[["time", "flow"], [0, cell], [1, 2]])
    with pytest.raises(InputError, match=f"row 2.*{words}"):
        series(path)


def test_a_damaged_or_oversized_workbook_is_refused(workbook, monkeypatch):
    path = workbook(data=[["time", "flow"], [0, 1]])
    with monkeypatch.context() as patch, pytest.raises(InputError, match="unpacks to more"):
        patch.setattr(cells, "MAX_UNPACKED_BYTES", 1000)
        series(path)
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(InputError, match="damaged"):
        series(path)


def test_entities_in_a_workbook_are_not_expanded(workbook, tmp_path):
    source = workbook(data=[["time", "flow"], [0, 777]])
    with zipfile.ZipFile(source) as old, zipfile.ZipFile(tmp_path / "new.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name)
            if b"<v>777</v>" in content:
                content = b'<!DOCTYPE x [<!ENTITY e "5">]>' + content.replace(b"777", b"&e;")
            new.writestr(name, content)
    with pytest.raises(InputError, match="damaged"):
        series(tmp_path / "new.xlsx")


def test_the_results_of_fmpy_are_a_table(tmp_path):
    kinds = [("time", float), ("a.x[1,2]", float), ("on", bool)]
    write_csv(tmp_path / "r.csv", np.array([(0, 1e-7, True), (0.5, 1.125, False)], dtype=kinds))
    assert series(tmp_path / "r.csv", "a.x[1,2]") == [[0, 0.5], [1e-7, 1.125]]
    assert series(tmp_path / "r.csv", "on")[1] == [1, 0]


def test_the_results_of_zoh_are_a_table(tmp_path):
    rows = Rows()
    rows.append(("time", "-p.u", "c.cost"), np.array([[0, 1.125, np.nan], [0.1, 1e22, 1]]))
    (tmp_path / "r.csv").write_bytes(b"".join(csv_pieces(rows)))
    assert series(tmp_path / "r.csv", "-p.u") == [[0, 0.1], [1.125, 1e22]]


def test_the_csv_results_of_openmodelica_are_a_table(tmp_path):
    (tmp_path / "r.csv").write_text('"time","h","der(h)",\n0,1,0,\n0.5,1,0,\n0.5,1,-9.81,\n')
    assert series(tmp_path / "r.csv", "der(h)") == [[0, 0.5, 0.5], [0, 0, -9.81]]


def matrix(name, rows, kind):
    """Return a MATLAB 4 matrix whose columns are `rows`, as in OpenModelica's "binTrans"."""
    if kind == "text":
        encoded = [row.encode() for row in rows]
        rows = [list(row.ljust(max(map(len, encoded)), b"\0")) for row in encoded]
    code, dtype = {"text": (51, "u1"), "integer": (20, "<i4"), "real": (0, "<f8")}[kind]
    head = struct.pack("<5i", code, len(rows[0]), len(rows), 0, len(name) + 1)
    return head + name.encode() + b"\0" + np.array(rows, dtype).tobytes()


def test_the_mat_results_of_openmodelica_are_a_table(tmp_path):
    kind = ["Atrajectory", "1.1", "", "binTrans"]
    parts = [
        matrix("Aclass", list(map("".join, zip_longest(*kind, fillvalue="\0"))), "text"),
        matrix("name", ["time", "h", "depth", "g"], "text"),
        matrix("description", ["Time [s]", "Höhe [m]", "", "Gravity [m/s2]"], "text"),
        matrix("dataInfo", [[0, 1, 0, -1], [2, 2, 0, -1], [2, -2, 0, -1], [1, 2, 0, 0]], "integer"),
        matrix("data_1", [[0, 9.81], [1, 9.81]], "real"),
        matrix("data_2", [[0, 5], [1, 6], [1, 7]], "real"),
    ]
    path = tmp_path / "ball_res.mat"
    path.write_bytes(b"".join(parts))
    table = read_table(path)
    assert (table.times.tolist(), table.unit("h")) == ([0, 1, 1], "m")
    assert [table.column(name).tolist() for name in table.names] == [
        [5, 6, 7],
        [-5, -6, -7],
        [9.81] * 3,
    ]
    path.write_bytes(b"".join(parts)[:-5])
    with pytest.raises(InputError, match="cut short"):
        read_table(path)
