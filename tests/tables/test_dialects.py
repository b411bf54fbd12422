"""Text tables read the same however they were saved, or are refused with the row and the cause."""

import csv
import io
from datetime import datetime, timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from orchestrator import InputError
from orchestrator.study.tables import cells, read_series, read_table


@pytest.fixture
def saved(tmp_path):
    def save(text):
        path = tmp_path / "débit du jour.csv"
        path.write_bytes(text.encode())
        return path

    return save


def series(path, **options):
    return [list(column) for column in read_series(path, "flow", **options)]


@pytest.mark.parametrize(
    "text",
    [
        "time,flow\n0,1.5\n60,2",
        "time;flow\n0;1,5\n60;2\n",
        'time,flow\n0,"1,5"\n60,2\n',
        "time\tflow\t\n0\t1.5\t\n60\t2\t\n",
        "time,\tflow\n0,\t1.5\n60,\t2\n",
        "  time   flow\n     0    1.5\n    60      2\n",
        "time | flow\n0 | 1.5\n60 | 2\n",
        "# time flow\n0.0e+00 1.5e+00\n6.0e+01 2.0e+00\n",
        "# time,flow\n0,1.5\n# pump 2 started, 3 bar\n60,2\n\x1a",
        "sep=;\ntime;flow\n0;1,5\n60;2\n",
        ' "TIME" , " Flow " \n0,1.5\n60,2\n',
        "'time','flow'\n0,1.5\n60,2\n",
        "Feed; run 3, 2024\n\ntime,flow\n,\n0,1.5\n\n60,2\n,\n",
        "Date,2024-01-05\nTime,12:00:00\nRate,10\ntime,flow\n0,1.5\n60,2\n",
        "Time series of the feed, by day\ntime,flow\n0,1.5\n60,2\n",
        "2024\ntime,flow\n0,1.5\n60,2\n",
        "time,flow\ns,m3/s\n0,1.5\n60,2\n",
        "time,flow\nmin,1\n0,1.5\n1,2\n",
        "time,flow\n,m3/s\n0,1.5\n60,2\n",
        "t,flow\nTime since start,Feed\n[min],[l/s]\n0,1.5\n1,2\n",
        "Time [min],Flow [m³/h]\n0,1.5\n1,2\n",
        'time,"flow\n(m3/h)"\n0,1.5\n60,2\n',
        "time_ms,flow\n0,1.5\n60000,2\n",
        "Time in minutes,flow\n0,1.5\n1,2\n",
        "minutes,flow\n0,1.5\n1,2\n",
        "Dauer,flow\nmin,l/s\n0,1.5\n1,2\n",
        "Zeit (s);flow;Notiz\n0;1,5;an, aus\n60;2\n",
        "flow,T,t\n1.5,300,0\n2,310,60\n",
        ",time,flow\n0,0,1.5\n1,60,2\n",
        "time,101,flow\n0,7,1.5\n60,8,2\n",
        "time,other,flow\n0,,1.5\n60,n/a,2\n",
        "time,Flow,flow\n0,9,1.5\n60,9,2\n",
        "time;flow\n0,0;1,500\n60,0;2,000\n",
        "time,flow\n0,1.500\n60,2.000\n",
        ",flow\n2024-02-29 23:59:30,1.5\n2024-03-01 00:00:30,2\n",
        "when,flow\n2024-03-31T01:59:30+01:00,1.5\n2024-03-31T03:00:30+02:00,2\n",
        "time,flow\n01/02/2024 11:59 AM,1.5\n01/02/2024 12:00 PM,2\n",
        "time,flow\n31/01/2024 23:59,1.5\n01/02/2024 00:00,2\n",
        "time,flow\n1/31/2024 23:59,1.5\n2/1/2024 0:00,2\n",
        "time,flow\n31-Jan-2024 23:59:00,1.5\n01-Feb-2024 00:00:00,2\n",
        "Datum;Uhrzeit;flow\n01.02.2024;23:59:00;1,5\n02.02.2024;00:00:00;2\n",
        "Date,Run time [h],flow\n2024-01-01 8:00,7,1.5\n2024-01-01 8:01,7,2\n",
        "Date,t,flow\n2024-01-01,0,1.5\n2024-01-01,60,2\n",
        "time,flow\n08:00:00,1.5\n08:01:00,2\n",
        "time [hh:mm],flow\n8:00,1.5\n8:01,2\n",
        "time,flow\nmm:ss,l/s\n08:00,1.5\n09:00,2\n",
        "timestamp,flow\n1700000000,1.5\n1700000060,2\n",
        "timestamp,flow\n1700000000000,1.5\n1700000060000,2\n",
    ],
)
def test_a_table_reads_as_its_clean_copy(saved, text):
    assert series(saved(text)) == [[0, 60], [1.5, 2]]


@pytest.mark.parametrize(
    ("text", "options", "times", "values"),
    [
        ("time,flow\n43200.1,1\n", {}, [43200.1], [1]),
        ("time,flow\n1,1\n2,1\n2,3\n", {}, [1, 2, 2], [1, 1, 3]),
        ("time [h],flow\n0.07,−1\n", {}, [252], [-1]),
        ("time,flow\n0,True\n1,false\n", {}, [0, 1], [1, 0]),
        ('time,flow\n0,"1,234"\n1,"1,234.5"\n', {}, [0, 1], [1234, 1234.5]),
        ("time;flow\n0;1.234,5\n1;1\u202f234,5\n", {}, [0, 1], [1234.5, 1234.5]),
        ("time;flow\n0;1,234\n", {"decimal": ","}, [0], [1.234]),
        ("time;flow\n0;1,234\n", {"decimal": "."}, [0], [1234]),
        ("t,flow\n1/2/2024,1\n2/2/2024,2\n", {"date_order": "day-first"}, [0, 86400], [1, 2]),
        ("t,flow\n1/2/24,1\n2/2/24,2\n", {"date_order": "month-first"}, [0, 31 * 86400], [1, 2]),
        ("flow,k\nl/s,min\n4,1\n", {"time": "K"}, [60], [4]),
    ],
)
def test_other_tables_give_what_they_say(saved, text, options, times, values):
    assert series(saved(text), **options) == [times, values]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("time;flow\n0;1\n1;1,234\n", ["row 3", "1.234 or 1234", "decimal ="]),
        ('time,flow\n0.5,"1,234"\n', ["row 2", "ambiguous"]),
        ("time;flow\n0;950\n1;1.050\n", ["row 3", "ambiguous"]),
        ("time\tflow\n0,5\t1.050\n", ["row 2", "ambiguous"]),
        ("time;flow\n0;1.5\n1;1,234\n", ["row 3", "ambiguous"]),
        ("time;flow\n0;1.5\n1;2,5\n", ["row 3", "decimal mark"]),
        ("time,flow\n0,1,5\n1,2,5\n", ["row 2", "semicolons"]),
        ("time,flow,\n0,1,\n1,2,5\n", ["row 3", "2 columns"]),
        ("time,flow,level\n0,1,2\n1,2\n2,1,2\n", ["row 3", "3 columns"]),
        ("title\n\ntime,flow\n0,1\n1,\n2,3\n", ["row 5", '"flow"', "gap"]),
        ("time,flow\n0,\n1,2\n", ["row 2", "gap"]),
        ("time,flow\n,1\n1,2\n", ["row 2", "no time"]),
        ("time,flow\nO,5\n1,2\n", ["row 2", "not a number"]),
        ("time,flow\n0,1\n#N/A,2\n", ["row 3", "not a number"]),
        ("time,flow\n0,1\n1,NaN\n", ["row 3", "not a number"]),
        ("time,flow\n0,1\n1,1e999\n", ["row 3", "too large"]),
        ("time,flow\n0,1_0\n", ["row 2", "not a number"]),
        ("time,flow\n0,100 200\n", ["row 2", "not a number"]),
        ("time,flow\n0,50%\n", ["row 2", "percentage"]),
        ("time,flow\n0,1\nTotal,1\n", ["row 3", "not a number"]),
        ("time,flow\n0,1\ntime,flow\n0,2\n", ["row 3"]),
        ('time,flow,note\n0,1,"a\n1,2,b\n2,3,c"\n', ["row 2", "quotation mark"]),
        ("time,flow\n0,1\n2,1\n1,1\n", ["row 4", "backwards"]),
        ("time,flow\n23:59:00,1\n00:01:00,1\n", ["row 3", "backwards"]),
        ("time,flow\n01/02/2024,1\n02/02/2024,2\n", ["row 3", "ambiguous", "date_order"]),
        ("time,flow\n24-01-05,1\n24-01-06,2\n", ["row 3", "ambiguous"]),
        ("time,flow\n2024-02-28,1\n2024-02-30,2\n", ["row 3", "not a valid date"]),
        ("time,flow\n2024-02-28 10:00Z,1\n2024-02-28 11:00,2\n", ["row 3", "time zone"]),
        ("time,flow\n00:00,1\n00:30,2\n", ["row 2", "hh:mm"]),
        ("date,flow\n45292.5,1\n", ["row 2", "dates"]),
        ("time,flow\n45292.3333333,1\n", ["row 2", "spreadsheet's date"]),
        ("time [m],flow\n0,1\n", ['"m" is not a unit of time']),
        ("time in weeks,flow\n0,1\n", ['"weeks" is not a unit of time']),
        ("time [min],flow\ns,l/s\n0,1\n", ["more than one unit"]),
        ("level,flow\n0,1\n1,2\n", ['time = "level"']),
        ("T [K],flow\n300,1\n", ["none of the columns"]),
        ("time,flw\n0,1\n", ['Did you mean "flw"']),
        ("time,flow,flow\n0,1,2\n", ["could be the column"]),
        ("0,1\n1,2\n", ["header"]),
        ("time,flow\n", ["no table"]),
        ("", ["no table"]),
        pytest.param("title\n" + "1 " * 200_000, ["100,000 columns"], id="too wide"),
    ],
)
def test_a_doubt_is_refused_with_its_place_and_cause(saved, text, words):
    with pytest.raises(InputError) as refusal:
        series(saved(text))
    assert [word for word in ["du jour.csv", *words] if word not in str(refusal.value)] == []


def test_a_whole_table_has_names_and_units(saved):
    table = read_table(saved("time,x[1],der(x),flow (l/s)\n0,1,2,3\n"))
    assert table.names == ("x[1]", "der(x)", "flow (l/s)")
    assert [table.unit(name) for name in ("x[1]", "der(x)", "FLOW")] == ["", "", "l/s"]
    assert "x" not in table


def test_too_many_cells_are_refused(saved, monkeypatch):
    monkeypatch.setattr(cells, "MAX_CELLS", 10)
    with pytest.raises(InputError, match="more than 10 cells"):
        read_table(saved("time,flow\n" + "0,1\n" * 6))


START = datetime(2023, 12, 31, 23, 58)
CLOCKS = {
    "s": lambda seconds: seconds,
    "ms": lambda seconds: seconds * 1000,
    "iso": lambda seconds: (START + timedelta(seconds=seconds)).isoformat(),
    "german": lambda seconds: f"{START + timedelta(seconds=seconds):%d.%m.%Y %H:%M:%S}",
    "american": lambda seconds: f"{START + timedelta(seconds=seconds):%m/%d/%Y %I:%M:%S %p}",
}


@settings(max_examples=300)
@given(
    rows=st.lists(
        st.tuples(
            st.integers(0, 5000),
            st.floats(allow_nan=False, allow_infinity=False)
            | st.integers(-9999, 9999).map(lambda n: n / 1000),
        ),
        min_size=1,
        max_size=6,
    ),
    clock=st.sampled_from(list(CLOCKS)),
    delimiter=st.sampled_from(",;\t|"),
    mark=st.sampled_from(".,"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]),
    style=st.sampled_from([str, str.upper, str.title, " {} ".format]),
    extras=st.sets(st.sampled_from(["title", "units", "blank", "remark", "swapped"])),
)
def test_a_random_dialect_is_read_exactly_or_called_ambiguous(
    tmp_path_factory, rows, clock, delimiter, mark, quoting, ending, encoding, style, extras
):
    rows = sorted(rows)
    times, values = [time - rows[0][0] for time, _ in rows], [value for _, value in rows]
    unit = "ms" if clock == "ms" else "s" if clock == "s" else ""
    lines = [[style("time" if "units" in extras or not unit else f"time ({unit})"), style("débit")]]
    lines += [[unit, "m³/h"]] * ("units" in extras)
    for time, value in zip(times, values, strict=True):
        lines.append([CLOCKS[clock](time), repr(value).replace(".", mark)])
    lines = [line[::-1] if "swapped" in extras else line for line in lines]
    lines = [[*line, "a; b, c"] if "remark" in extras else line for line in lines]
    text = io.StringIO()
    writer = csv.writer(text, delimiter=delimiter, quoting=quoting, lineterminator=ending)
    for line in [["Essai 3, été; 2024"]] * ("title" in extras) + lines:
        writer.writerows([line, []] if "blank" in extras else [line])
    path = tmp_path_factory.getbasetemp() / "random dialect.csv"
    path.write_bytes(text.getvalue().encode(encoding))

    try:
        read = read_series(path, "débit")
    except InputError as error:
        assert "ambiguous" in error.cause
        assert all(len(repr(value).partition(".")[2]) in (0, 3) for value in values)
        read = read_series(path, "débit", decimal=mark)
    assert [list(column) for column in read] == [times, values]
