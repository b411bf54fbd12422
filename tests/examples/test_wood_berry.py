"""Wood and Berry's column, whose dead times are in its equations."""

import pytest

from orchestrator import load_study

pytestmark = pytest.mark.openmodelica


@pytest.fixture(scope="module")
def study():
    return load_study("wood-berry", compiler="openmodelica")


def test_mpc_beats_the_published_pi_tuning(study):
    results = study.compare()
    for output in ("column.top", "column.bottom"):
        iae = {name: each.kpis[f"purity.{output}.iae"] for name, each in results.items()}
        assert iae["mpc"] < 0.8 * min(iae["blt"], iae["simc"])
        assert results["mpc"].frame[output].iloc[-1] == pytest.approx(1, abs=5e-3)


@pytest.mark.parametrize("kind", ["lqr", "nmpc"])
def test_the_other_model_based_controllers_track_too(study, kind):
    last = study.with_values({"controllers.other.type": kind}).run("other").frame.iloc[-1]
    assert (last["column.top"], last["column.bottom"]) == pytest.approx((1, 1), abs=0.01)


@pytest.mark.parametrize("name", ["mpc", "blt", "simc"])
def test_each_controller_gives_the_same_moves_as_an_fmu(study, name, tmp_path):
    study.export(tmp_path / "c.fmu", name)
    again = study.with_values({"controllers.fmu.type": tmp_path / "c.fmu"}).run("fmu")
    moves = ["column.reflux", "column.steam"]
    assert again.frame[moves].to_numpy() == pytest.approx(
        study.run(name).frame[moves].to_numpy(), abs=1e-6
    )
