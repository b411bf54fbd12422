"""`zoh tune`: what it finds, what it saves, and what it refuses."""

import json
import sqlite3
from contextlib import closing
from itertools import product

import numpy as np
import pytest
from pytest import approx

from orchestrator import InputError, RunError, load_study
from orchestrator.tuning.goal import Range
from orchestrator.tuning.search import Search

IAE, OVERSHOOT = "level.tanks.h2.iae", "level.tanks.h2.overshoot"


def saved_cases(folder):
    with closing(sqlite3.connect(folder / "cases.db")) as saved:
        return saved.execute("SELECT * FROM cases").fetchall()


def test_sixty_trials_match_a_grid_and_the_study_that_they_write_runs(
    zoh, pi_study, write, tmp_path
):
    write("data/feed.csv", "time,q\n0,0\n12,1\n")
    write("laws.py", "def idle(sample):\n    return 12")
    path = pi_study(
        """
        [controllers.first]
        type = "laws:idle"
        [inputs]
        "tanks.F_extra" = { file = "data/feed.csv", column = "q" }
        """
    )
    goal = ("--minimize", IAE, "--such-that", "overshoot<=10", "--workers", 2, "--out", "a/b")
    tune = ("tune", path, "--controller", "pi", "--vary", "kp=0.1:10", "--vary", "ti=0.5:20", *goal)
    outcome = zoh(*tune)
    assert outcome.status == 0, outcome.err

    study = load_study(path)
    grid = [
        study.with_values({"controllers.pi.kp": kp, "controllers.pi.ti": ti}).run().kpis
        for kp, ti in product(np.geomspace(0.1, 10, 12), np.geomspace(0.5, 20, 12))
    ]
    tuned = load_study(tmp_path / "a/b").compare()
    assert tuned["pi"].kpis[OVERSHOOT] <= 10
    assert tuned["pi"].kpis[IAE] <= 1.02 * min(it[IAE] for it in grid if it[OVERSHOOT] <= 10)
    assert tuned["first"].frame.equals(study.run("first").frame)
    summary = json.loads((tmp_path / "a/b/summary.json").read_text())
    assert (summary["trials"], summary["after"]["kpis"][IAE]) == (60, tuned["pi"].kpis[IAE])
    assert summary["before"]["kpis"][IAE] == study.run().kpis[IAE]

    # Stopped half-way, and resumed on another number of workers, it runs only what is missing.
    cases = saved_cases(tmp_path / "a/b")
    with closing(sqlite3.connect(tmp_path / "a/b/cases.db")) as saved, saved:
        saved.execute("DELETE FROM cases WHERE number > 55")
    assert "56 trials are done" in zoh(*tune, "--workers", 1).out
    again = saved_cases(tmp_path / "a/b")
    assert again[:56] == cases[:56] and [it[3] for it in again] == [it[3] for it in cases]


def test_over_draws_the_objective_is_the_mean_and_a_constraint_holds_in_each(pi_study, tmp_path):
    study = load_study(pi_study('[uncertain]\n"tanks.k3" = "uniform(3.5, 4.5)"'))
    vary, out = {"kp": (0.5, 3)}, tmp_path / "out"
    tuning = study.tune(
        vary=vary, minimize="iae", such_that="overshoot<=15", trials=10, samples=3, out=out
    )
    cases = tuning.study.sweep(tmp_path / "check", samples=3, workers=1).frame
    found = tuning.summary["after"]["kpis"]
    assert (found[IAE], found[OVERSHOOT]) == approx((cases[IAE].mean(), cases[OVERSHOOT].max()))
    assert cases[OVERSHOOT].min() < found[OVERSHOOT] <= 15 and len(tuning.frame) == 10
    slow = study.tune(vary={"kp": (0.1, 0.2)}, minimize="iae", trials=3, samples=3, out=out)
    assert "own options do better" in slow.summary["warnings"][0]
    with pytest.raises(RunError, match=r"none of 3 trials has .*iae <= 0"):
        study.tune(vary=vary, minimize="ise", such_that="iae<=0", trials=3, samples=3, out=out)
    assert not (out / "study.toml").exists()


def test_the_search_finds_a_constrained_minimum_beside_trials_that_fail():
    # The point of the half plane x + y <= 1 nearest to (1, 0.8) is (0.6, 0.4).
    search = Search(2, 60, 0, tuple)
    for batch in search.batches():
        for x, y in batch:
            search.scores[x, y] = [np.nan if y > 0.8 else (x - 1) ** 2 + (y - 0.8) ** 2, x + y - 1]
    feasible = [point for point, (f, c) in search.scores.items() if c <= 0 and f == f]
    assert min(feasible, key=search.scores.get) == approx((0.6, 0.4), abs=0.01)


def test_a_search_of_whole_numbers_ends_when_none_is_left():
    horizon = Range("horizon", 3, 6, whole=True)
    search = Search(1, 60, 0, lambda point: horizon.value(point[0]))
    for batch in search.batches():
        search.scores |= {value: [abs(value - 5)] for value in map(horizon.value, np.ravel(batch))}
    assert sorted(search.scores) == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"vary": {}}, "varies nothing"),
        ({"vary": {"kp": (2, 1)}}, "lower first"),
        ({"vary": {"kp": 3}}, "needs a range"),
        ({"vary": {"kpp": (1, 2)}}, '"kp"'),
        ({"vary": {"ti": (-1, 2)}}, "greater than 0"),
        ({"minimize": "iaee"}, '"iae"'),
        ({"minimize": "max"}, "could be"),
        ({"maximize": "ise"}, "one goal"),
        ({"such_that": "overshoot=10"}, "KPI<=NUMBER"),
        ({"trials": 0}, "from 1"),
        ({"samples": 2}, "nothing to draw"),
    ],
)
def test_a_bad_search_is_refused_before_it_starts(pi_study, tmp_path, arguments, words):
    sound = {"vary": {"kp": (1, 2)}, "minimize": "iae", "out": tmp_path / "out"}
    with pytest.raises(InputError, match=words):
        load_study(pi_study()).tune(**sound | arguments)
    assert not (tmp_path / "out").exists()
