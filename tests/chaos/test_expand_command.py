import numpy as np
import pytest

from orchestrator import Study

VALVE = ("--uncertain", "k2=uniform(2.7, 3.3)")


def last_row(path, stop, **parameters):
    plant = {"source": str(path), "parameters": parameters}
    study = Study({"simulation": {"stop_time": stop, "step": stop / 10}, "plants": {"p": plant}})
    frame = study.run().frame
    assert np.isfinite(frame.to_numpy()).all()
    return frame.iloc[-1]


def test_the_file_runs_as_a_plant_with_settable_coefficients(zoh, tmp_path):
    assert zoh("expand", "Plants.TwoTanks", *VALVE, "--order", 3, "-o", "Chaos.mo").status == 0
    path = tmp_path / "Chaos.mo"
    row = last_row(path, 5)
    tabled = [16.081032, -2.715290, 0.162053, -0.004016]
    assert [row[f"p.h1_c{i}"] for i in range(4)] == pytest.approx(tabled, abs=1e-5)
    assert row["p.F1"] == 12
    certain = last_row(path, 5, k2_c1=0, h1_start=0, h2_start=0)
    assert certain[["p.h1_mean", "p.h2_mean"]].tolist() == pytest.approx(
        [14.140649, 5.948115], abs=1e-5
    )
    assert certain["p.h1_std"] == pytest.approx(0, abs=1e-9)
    filled = last_row(path, 100, h1_start=0, h2_start=0)
    assert filled[["p.h1_mean", "p.h1_std"]].tolist() == pytest.approx(
        [16.161616, 1.875584], abs=1e-5
    )


def test_dependent_parameters_arrays_and_more_outputs(zoh, tmp_path, modelica, simulate):
    (tmp_path / "Wall.mo").write_text(
        """
        model Wall
          parameter Real base = 1, gain[2] = {1, 2}, scale = 1;
          parameter Real twice = 2*base;
          Real T[2](each start = 0, each fixed = true);
          output Real y = T[1];
        equation
          der(T) = scale*twice*gain;
        end Wall;
        """
    )
    uncertain = ("--uncertain", "twice=normal(3, 1)", "--uncertain", "gain[2]=uniform(1, 3)")
    outcome = zoh(
        "expand", "Wall.mo", *uncertain, "--output", "T[2]", "--set", "scale=2", "-o", "W.mo"
    )
    assert outcome.status == 0, outcome.err
    model = modelica((tmp_path / "W.mo").read_text())
    expected = [6, 2, 12, 2 * np.sqrt(10 * 13 / 3 - 36)]
    assert simulate(model, ["y_mean", "y_std", "T_2_mean", "T_2_std"], [1])[0] == pytest.approx(
        expected
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("--uncertain", "k2", "-o", "X.mo"), "NAME=VALUE"),
        (("--uncertain", "k2=uniform(3, 2)", "-o", "X.mo"), "low must not be above high"),
        (("--uncertain", "k9=uniform(2, 3)", "-o", "X.mo"), "k9"),
        ((*VALVE, *VALVE, "-o", "X.mo"), "twice"),
        ((*VALVE, "--set", "k2=1", "-o", "X.mo"), "uncertain too"),
        ((*VALVE, "--taylor", 1, "--taylor-point", "h1=high", "-o", "X.mo"), "not a number"),
        ((*VALVE, "--order", 99, "-o", "X.mo"), "too large"),
        ((*VALVE, "-o", "two-tanks.mo"), "name of a Modelica class"),
        ((*VALVE, "-o", "X.fmu"), ".mo"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(zoh, tmp_path, arguments, message):
    outcome = zoh("expand", "Plants.TwoTanks", *arguments)
    assert (outcome.status, list(tmp_path.iterdir())) == (2, [])
    assert message in outcome.err


def test_only_its_own_files_are_replaced(zoh, tmp_path):
    (tmp_path / "Mine.mo").write_text("model Mine end Mine;")
    assert zoh("expand", "Plants.TwoTanks", *VALVE, "-o", "Mine.mo").status == 2
    assert (tmp_path / "Mine.mo").read_text() == "model Mine end Mine;"
    for _ in range(2):
        assert zoh("expand", "Plants.TwoTanks", *VALVE, "-o", "X.mo").status == 0
    assert "source" in zoh("expand", "X.mo", "--uncertain", "k3=normal(4, 1)", "-o", "X.mo").err
