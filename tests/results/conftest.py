"""Results made from given columns, with no plant."""

import numpy as np
import pytest

from orchestrator.results import LoopRecord, Record, Result, Rows


def result_of(columns, *, limits=None, period=None, block=None, loop=None, **record):
    """Return a run of the loop `c`, which sets `p.u` and measures `p.y`, as far as these exist."""
    table = np.column_stack([np.asarray(values, dtype=float) for values in columns.values()])
    rows = Rows(list(columns))
    for first in range(0, len(table), block or max(len(table), 1)):
        rows.append(list(columns), table[first : first + (block or len(table))])
    fields = {
        "name": "c",
        "controller": "pi",
        "measure": ("p.y",) * ("p.y" in columns),
        "actuate": ("p.u",) * ("p.u" in columns),
        "controlled": ("p.y",) * ("c.setpoint.p.y" in columns),
        "limits": limits or {},
        "u_start": (0.0,) * ("p.u" in columns),
        "period": period or (table[1, 0] - table[0, 0] if len(table) > 1 else 1.0),
    }
    plants = [name for name in columns if name != "time" and not name.startswith("c.")]
    defaults = {
        "title": "study",
        "inputs": tuple(name for name in plants if name.startswith("p.u")),
        "outputs": tuple(name for name in plants if not name.startswith("p.u")),
        "units": {"p.y": "m", "p.u": "m3/s"},
        "loops": (LoopRecord(**fields | (loop or {})),),
    }
    return Result(Record(rows=rows, **defaults | record))


@pytest.fixture
def made():
    return result_of


@pytest.fixture
def small():
    """Return a maker of short runs, which differ by their `level`."""

    def make(level=1.0, **options):
        columns = {"time": [0, 1, 2], "p.u": [1, 2, 2], "p.y": [0, level, level]}
        return result_of(columns | {"c.setpoint.p.y": [1, 1, 1]}, **options)

    return make


@pytest.fixture
def no_drawing(monkeypatch):
    """Skip the plot, which takes most of the time of a save."""
    monkeypatch.setattr("orchestrator.results.result._png", lambda result: b"a plot")
