"""From a log to PCT-NMPC in two commands."""

from pandas import read_csv


def test_the_limit_holds_as_promised_and_learning_wins_back_what_that_cost(zoh, tmp_path):
    zoh("examples", "log-to-control")
    data = ("--data", "log-to-control/log.csv", "--out", "fitted")
    assert zoh("fit", "log-to-control", "--parameters", "k2,k3", *data).err == ""
    draws = ("--samples", 4, "--vary-noise", "--workers", 1)
    assert zoh("sweep", "fitted", *draws, "--out", "swept").status == 0
    means = read_csv(tmp_path / "swept/cases.csv").groupby("controller").mean(numeric_only=True)
    beyond, error = (means[f"level.tanks.h1.{kpi}"] for kpi in ("violation_share", "iae"))
    assert max(beyond["robust"], beyond["learning"]) <= 0.05 < beyond["nominal"]
    assert error["robust"] - error["learning"] > (error["robust"] - error["nominal"]) / 2 > 1
