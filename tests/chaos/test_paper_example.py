"""Each case of `two-tanks-paper` shows what the paper says of its figure."""

from pathlib import Path

import numpy as np
import pytest

from orchestrator import load_study

FOLDER = Path(__file__).parents[2] / "examples" / "two-tanks-paper"


def figure(number):
    return load_study(FOLDER / f"figure{number}.toml").run().frame.set_index("time")


@pytest.mark.parametrize("order", [0, 1])
def test_the_shipped_expansions_are_what_zoh_expand_writes(zoh, tmp_path, order):
    options = ("--uncertain", "k2=uniform(2.7,3.3)", "--order", order, "--taylor", 1)
    name = f"Order{order}.mo"
    zoh("expand", "Plants.TwoTanks", *options, "-o", name)
    assert (tmp_path / name).read_text() == (FOLDER / name).read_text()


def test_figure_2_has_the_printed_closed_form_beside_the_true_plant():
    frame = figure(2)
    t = frame.index.to_numpy()
    printed = 9 - 81 * np.exp(-t / 3) + 72 * np.exp(-3 * t / 8)
    assert frame["taylor.h2_mean"].to_numpy() == pytest.approx(printed, abs=1e-5)
    assert frame.loc[5, "original.h2"] == pytest.approx(5.948115, abs=1e-5)


def test_figure_3_has_the_tabled_coefficients():
    row = figure(3).loc[5, ["chaos.h1_c0", "chaos.h1_c1", "chaos.h2_c0", "chaos.h2_c1"]]
    assert row.tolist() == pytest.approx([13.591610, -2.251390, 4.730172, 0.487887], abs=1e-5)


def test_figure_4_wanders_around_the_steady_plant():
    frame = figure(4)
    difference = frame["varying.h1"] - frame["steady.h1"]
    assert 0.1 < difference.std() < 1
    assert abs(difference.mean()) < 0.5


def test_figure_5_leaves_its_limits_only_for_the_disturbance():
    frame = figure(5)
    inside = frame["tanks.h1"].between(14, 18) & frame["tanks.h2"].between(8, 10)
    assert inside.loc[:18].all()
    assert not inside.loc[18:24].all()
    assert inside.loc[32:].all()


def test_figure_6_tracks_within_its_limits():
    frame = figure(6)
    assert (frame["tanks.h1"].between(13, 20) & frame["tanks.h2"].between(7.5, 10.5)).all()
    assert frame.loc[12:18, "tanks.h2"].to_numpy() == pytest.approx(9.5, abs=0.1)


def test_limits_on_the_spread_lower_the_feed_and_shrink_the_spread():
    results = load_study("two-tanks-paper").compare()
    means, spread = (
        results[name].frame.set_index("time").loc[17.5] for name in ("means", "spread")
    )
    assert means["tanks.F1"] == pytest.approx(12)
    assert means["level.estimate.tanks.h1_c1"] == pytest.approx(-3.222612, abs=0.02)
    assert spread["tanks.F1"] < 11
    assert spread["level.estimate.tanks.h1_c1"] == pytest.approx(-2.5, abs=0.02)
    assert spread["level.tanks.h1.std"] == pytest.approx(2.5 / np.sqrt(3), abs=0.02)
