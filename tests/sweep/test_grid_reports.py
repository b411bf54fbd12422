"""The settings of a grid are kept apart from the draws."""

import numpy as np
from pytest import approx

from orchestrator import SweepResult


def test_each_setting_has_its_own_row_and_curve(zoh, pi_study, tmp_path):
    study = pi_study('[uncertain]\n"tanks.k2" = "uniform(2.9, 3.1)"')
    grid = ("--grid", "controllers.pi.kp=0.01,2", "--grid", "loops.level.setpoints.tanks.h2=10,12")
    outcome = zoh("sweep", study, *grid, "--samples", 3, "--workers", 1, "--out", "out")
    result, iae = SweepResult(tmp_path / "out"), "level.tanks.h2.iae"
    settings = result.frame.groupby(["controllers.pi.kp", "loops.level.setpoints.tanks.h2"])
    assert [row["kpis"][iae] for row in result.summary["settings"]] == approx(
        settings[iae].median().tolist()
    )
    curves = [line.get_ydata()[-1] for line in result.plot().axes[0].lines]
    assert curves == approx(settings["tanks.h2.final"].median().tolist())
    slow = next(line.split() for line in outcome.out.splitlines() if "0.01" in line)
    assert slow[:3] == ["pi", "0.01", "10"] and "never" in slow
    assert np.isinf(result.frame["level.tanks.h2.settling_time"][0])
    assert "level.tanks.h2.settling_time" in result.summary["settings"][0]["never"]
