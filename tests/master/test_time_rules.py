"""The instants of a run, and what each row holds."""

from fractions import Fraction
from math import ceil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from orchestrator import InputError, Study
from orchestrator.master import Grid


def tanks(simulation, inputs=None, **plant):
    plants = {"tanks": {"model": "Plants.TwoTanks", **plant}}
    return Study({"simulation": simulation, "plants": plants, "inputs": inputs or {}}).run().frame


@given(
    start=st.integers(-(10**6), 10**6),
    step=st.integers(1, 999),
    span=st.integers(1, 10**5),
    scale=st.sampled_from([1, 10, 1000, 10**6]),
)
def test_the_grid_is_that_of_exact_arithmetic(start, step, span, scale):
    grid = Grid(start / scale, (start + span) / scale, step / scale)
    assert grid.steps == ceil(Fraction(span, step))
    times = grid.times(np.arange(grid.steps + 1))
    assert (times[0], times[-1]) == (start / scale, (start + span) / scale)
    assert np.diff(times).min() > 0.999 / scale


@pytest.mark.parametrize(
    ("start", "stop", "step", "words"),
    [(1, 1, 0.1, "not after"), (0, 1e12, 1e-3, "limit"), (1e15, 1e15 + 1, 0.01, "rounding")],
)
def test_grids_that_cannot_be_run_are_refused(start, stop, step, words):
    with pytest.raises(InputError, match=words):
        Grid(start, stop, step)


def test_row_counts():
    assert len(tanks({"stop_time": 10, "step": 0.04})) == 251
    assert tanks({"stop_time": 7.2, "step": 5.7})["time"].tolist() == [0, 5.7, 7.2]


@pytest.mark.parametrize(("step", "at", "row"), [(0.1, 0.3, 3), (0.3, 0.9, 3)])
def test_an_input_step_shows_in_its_own_row(step, at, row):
    frame = tanks({"stop_time": 2, "step": step}, {"tanks.F1": {"steps": [[0, 12], [at, 15]]}})
    assert frame["tanks.F1"][row - 1 : row + 1].tolist() == [12, 15]
    assert frame["tanks.h1"][row] == pytest.approx(16, abs=1e-9)
    assert frame["tanks.h1"][row + 1] > 16.1


def test_the_last_row_has_the_last_inputs():
    frame = tanks({"stop_time": 1, "step": 0.5}, {"tanks.F1": {"ramps": [[0, 0], [1, 10]]}})
    assert frame["tanks.F1"].tolist() == [0, 5, 5]


@pytest.mark.parametrize(("start", "step"), [(0, 0.5), (0, 5), (100, 0.5)])
def test_filling_from_empty_gives_the_reference_levels(start, step):
    simulation = {"start_time": start, "stop_time": start + 5, "step": step}
    frame = tanks(simulation, parameters={"h1_start": 0, "h2_start": 0})
    levels = frame[["time", "tanks.h1", "tanks.h2"]].to_numpy()
    assert levels[0].tolist() == [start, 0, 0]
    assert levels[-1] == pytest.approx([start + 5, 14.140649, 5.948115], abs=1e-5)


def test_draining_to_empty_and_refilling():
    frame = tanks({"stop_time": 25, "step": 0.5}, {"tanks.F1": {"steps": [[0, 0], [20, 12]]}})
    levels = frame.set_index("time")[["tanks.h1", "tanks.h2"]]
    assert levels.loc[2.0, "tanks.h1"] == pytest.approx((4 - 1.5 * 2) ** 2, abs=1e-6)
    assert levels.loc[20.0].to_numpy() == pytest.approx([0, 0], abs=1e-5)
    assert levels.loc[25.0].to_numpy() == pytest.approx([14.140649, 5.948115], abs=1e-5)


def test_the_first_row_holds_what_initial_equations_give(write):
    write(
        "Lag.mo",
        """
        model Lag
          parameter Real k = 2;
          input Real u(start = 1);
          output Real y;
        initial equation
          der(y) = 0;
        equation
          der(y) = k*u - y;
        end Lag;
        """,
    )
    plants = {"p": {"source": "Lag.mo", "actual": {"k": 3}}}
    data = {"simulation": {"stop_time": 1, "step": 1}, "plants": plants, "inputs": {"p.u": 5}}
    frame = Study(data, folder=write("x", "").parent).run().frame
    assert frame["p.y"].tolist() == pytest.approx([15, 15])


def test_a_long_run_crosses_chunks_and_blocks_whole():
    frame = tanks(
        {"stop_time": 600, "step": 0.01}, {"tanks.F_extra": {"ramps": [[0, 0], [600, 6]]}}
    )
    assert frame["time"].tolist() == [k * 0.01 for k in range(60000)] + [600]
    assert frame["tanks.F_extra"][:-1].to_numpy() == pytest.approx(frame["time"][:-1] / 100)


def test_recording_by_name_and_pattern(write):
    source = write(
        "R.mo",
        "model R output Real y = time; Real q1 = 2*y; Real q2 = 3*y; Real T[2] = {y, 4*y}; "
        "Real other = 5*y; end R;",
    )
    plants = {"r": {"source": source, "record": ["q*", "T[2]"]}}
    frame = Study({"simulation": {"stop_time": 1, "step": 1}, "plants": plants}).run().frame
    assert frame.iloc[-1].to_dict() == {"time": 1, "r.y": 1, "r.q1": 2, "r.q2": 3, "r.T[2]": 4}
