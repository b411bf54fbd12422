"""Exported controllers under importers that share no code with FMPy."""

import shutil

import pytest

from orchestrator import load_study
from orchestrator.compilers import toolchain
from orchestrator.compilers.platforms import Platform
from tests.compilers.test_other_hosts import STOP_TIME, cross, run_bare_host


@pytest.mark.parametrize("kind", ["pid", "nmpc"])
def test_libcosim_closes_the_loop(pi_study, zoh, tmp_path, kind):
    pytest.importorskip("libcosimpy")
    from libcosimpy.CosimExecution import CosimExecution
    from libcosimpy.CosimObserver import CosimObserver
    from libcosimpy.CosimSlave import CosimLocalSlave

    changes = {"controllers.pi": {"type": "nmpc", "horizon": 10}} if kind == "nmpc" else {}
    study = load_study(pi_study(), changes)
    study.export(tmp_path / "c.fmu")
    assert zoh("build", "Plants.TwoTanks", "-o", "p.fmu").status == 0
    # libcosim exchanges values after each step, which delays a move by one: so its step is 1 ms.
    execution, observer = CosimExecution.from_step_size(10**6), CosimObserver.create_last_value()
    plant, law = (
        execution.add_local_slave(CosimLocalSlave(str(tmp_path / f"{name}.fmu"), name))
        for name in "pc"
    )
    at = {
        each.name.decode(): each.reference
        for index in (plant, law)
        for each in execution.slave_variables(index)
    }
    for name in ("h1", "h2"):
        execution.connect_real_variables(plant, at[name], law, at[f"tanks.{name}"])
    execution.connect_real_variables(law, at["tanks.F1"], plant, at["F1"])
    execution.add_observer(observer)
    assert execution.step(5000)
    expected = study.run().frame.set_index("time")["tanks.h2"][5.0]
    assert expected > 9.3
    assert observer.last_real_values(plant, [at["h2"]]) == pytest.approx([expected], abs=2e-3)


@cross
@pytest.mark.skipif(not shutil.which("wine"), reason="no wine")
def test_a_windows_build_makes_the_same_moves_under_wine(pi_study, tmp_path):
    changes = {
        "controllers.pi": {"type": "mpc", "horizon": 10},
        "loops.level.period": STOP_TIME / 4,
    }
    study = load_study(pi_study(), changes | {"loops.level.limits.tanks.F1.max": 1000})
    study.export(tmp_path / "c.fmu", platforms=["linux", "windows"])
    windows = toolchain.require(Platform("x86_64", "windows"))
    there = run_bare_host(tmp_path / "c.fmu", tmp_path / "windows", windows, ["wine"])
    here = run_bare_host(tmp_path / "c.fmu", tmp_path / "linux", toolchain.require(), [])
    assert there == pytest.approx(here, abs=1e-9)
    assert 12 < here[0] < 1000
