"""Large tables are read in pieces, by NumPy where they are plain, and to the same numbers."""

import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.study.tables import cells, read_series, text_file

COUNT = 60_000
TIMES, FLOWS = np.arange(COUNT) / 4, np.round(np.sin(np.arange(COUNT)) * 1000, 4)
STAMPS = np.datetime64("2024-02-28T22:00") + (TIMES * 1000).astype("m8[ms]")


@pytest.mark.parametrize(
    "line",
    [
        lambda k: f"{TIMES[k]},{FLOWS[k]},on",
        lambda k: f"{TIMES[k]};{FLOWS[k]};été".replace(".", ","),
        lambda k: f"{STAMPS[k]},{FLOWS[k]},",
    ],
    ids=["commas", "semicolons", "timestamps"],
)
def test_a_large_table_is_exact_and_costs_little_more_than_its_numbers(tmp_path, monkeypatch, line):
    monkeypatch.setattr(text_file, "PIECE_LETTERS", 1 << 14)
    head = "time;flow;note" if ";" in line(0) else "time,flow,note"
    (tmp_path / "t.csv").write_text("\n".join([head, *map(line, range(COUNT))]), "cp1252")
    tracemalloc.start()
    times, flows = read_series(tmp_path / "t.csv", "flow")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert np.array_equal(times, TIMES) and np.array_equal(flows, FLOWS)
    assert peak < 12 * 3 * COUNT


@pytest.mark.parametrize(
    ("fault", "words"),
    [("900,", "gap"), ("900,nan", "not a number"), ("900,1,5", "has 3"), ("1,1", "backwards")],
)
def test_a_fault_deep_in_a_large_table_is_refused_with_its_row(tmp_path, monkeypatch, fault, words):
    monkeypatch.setattr(text_file, "PIECE_LETTERS", 1 << 10)
    lines = [f"{k},{k}.5" for k in range(1000)]
    lines[900] = fault
    (tmp_path / "t.csv").write_text("\n".join(["time,flow", "", *lines]))
    with pytest.raises(InputError, match=f"row 903.*{words}"):
        read_series(tmp_path / "t.csv", "flow")


def test_too_many_rows_above_the_header_name_the_limit(tmp_path):
    path = tmp_path / "t.csv"
    path.write_text("a remark\n" * 199 + "time,flow\n0,1\n")
    assert read_series(path, "flow")[1] == [1]
    path.write_text("a remark\n" * 201 + "time,flow\n0,1\n")
    with pytest.raises(InputError, match="At most 200 rows"):
        read_series(path, "flow")


@pytest.mark.parametrize("row", ["0,1,2,3\n", "0 1 2 3\n"])
def test_too_many_cells_are_refused_before_they_are_parsed(tmp_path, monkeypatch, row):
    monkeypatch.setattr(cells, "MAX_CELLS", 399_999)
    monkeypatch.setattr(text_file.TextFile, "rows", pytest.fail)
    (tmp_path / "t.csv").write_text("time,flow,a,b\n".replace(",", row[1]) + row * 99_999)
    with pytest.raises(InputError, match="more than 399,999 cells"):
        read_series(tmp_path / "t.csv", "flow")


def test_a_workbooks_cells_are_counted_before_it_is_opened(tmp_path, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 100)
    with zipfile.ZipFile(tmp_path / "t.xlsx", "w") as book:  # openpyxl would call it damaged
        book.writestr("xl/worksheets/sheet1.xml", "<c><v>1</v></c>" * 101)
    with pytest.raises(InputError, match="more than 100 cells"):
        read_series(tmp_path / "t.xlsx", "flow")


CELLS = st.sampled_from(
    [
        *("0", "1", "2", "7", "1.5", "2,5", "1.234", "1,234", "1,234.5", "-3e2", "1e999", "1e308"),
        *("", " ", "nan", "inf", "true", "x", '"', '"4"', '"1,5"', "1_0", "0x1", "5%", "−1", "٣"),
        *("# a", "\0", "2024-01-31 10:00", "2024-01-31T10:01Z", "01/02/2024", "12:00:00", "9:99"),
        *("9999-12-31 24:00", "999999:00:00", "2024", "s", "min", "1."),
    ]
)
HEADS = st.sampled_from(["time", "t [h]", "timestamp", "date", "Zeit (ms)", "", "x"])


@settings(max_examples=200)
@given(
    head=HEADS,
    delimiter=st.sampled_from(",;\t| "),
    rows=st.lists(
        st.tuples(st.none() | st.none() | CELLS, st.lists(CELLS, min_size=1, max_size=2)),
        max_size=4,
    ),
)
def test_any_table_ends_in_numbers_or_a_refusal_whichever_way_it_is_read(
    tmp_path_factory, head, delimiter, rows
):
    lines = [[head, "flow"], *([time or str(k), *rest] for k, (time, rest) in enumerate(rows))]
    path = tmp_path_factory.getbasetemp() / "fuzzed.csv"
    path.write_text("\n".join(map(delimiter.join, lines)), "utf-8")

    def outcome():
        try:
            times, flows = read_series(path, "flow")
        except InputError:
            return None
        assert len(times) == len(flows) and np.isfinite([times, flows]).all()
        return times.tolist(), flows.tolist()

    small = outcome()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_file.TextFile, "is_large", True)
        assert outcome() == small
