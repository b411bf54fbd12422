"""The FMUs that gemseo-fmu ships, which OpenModelica made, against matrix exponentials."""

import gc
import re
import sys

import numpy as np
import psutil
import pytest
from pytest import approx
from scipy.linalg import expm

from orchestrator import Study
from orchestrator.errors import InputError, RunError
from orchestrator.fmi import open_fmu
from tests.fmi.specimens import pack, shipped, simulate, unpack

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="their binaries are for Linux")

SPRINGS = {"k1": 2.0, "k2": 3.0, "k3": 1.5, "m1": 1.0, "m2": 2.0}


def held(values):
    return {name: lambda t, value=value: value for name, value in values.items()}


def damped_mass(times, stiffness=1e4):
    """The mass (1 kg, damper 10 N s/m) starts at rest, 0.5 m from where its spring is slack."""
    a = np.array([[0, 1], [-stiffness, -10]])
    return [(expm(a * time) @ [0.5, 0])[0] - 0.5 for time in times]


def test_mass_damper_is_right_at_a_coarse_step():
    trace = simulate(open_fmu(shipped("Mass_Damper")), 1, 0.1)
    assert (trace.interface, trace.warnings) == ("model-exchange", [])
    assert trace["y"] == approx(damped_mass(trace.time), abs=2e-6)


def test_one_exported_for_co_simulation_only_is_right_too(tmp_path):
    members = unpack(shipped("Mass_Damper"))
    xml = re.sub(rb"(?s)<ModelExchange.*</ModelExchange>", b"", members["modelDescription.xml"])
    kept = {name: data for name, data in members.items() if not name.startswith("sources")}
    trace = simulate(
        open_fmu(pack(tmp_path / "cs.fmu", kept | {"modelDescription.xml": xml})), 1, 0.1
    )
    assert trace["y"] == approx(damped_mass(trace.time), abs=2e-6)


def test_its_euler_steps_and_late_starts_are_warned_of():
    fmu = open_fmu(shipped("Mass_Damper"))
    assert "Euler" in simulate(fmu, 0.1, 0.1, interface="co-simulation").warnings[0]
    late = simulate(fmu, 5.2, 0.1, start_time=5)
    assert "initialises at time 0" in late.warnings[0]
    assert late["y"] == approx(damped_mass(late.time - 5), abs=2e-6)


def test_two_masses_move_as_their_linear_system():
    k1, k2, k3, m1, m2 = SPRINGS.values()
    a = np.array(
        [
            [0, 1, 0, 0],
            [-(k1 + k2) / m1, 0, k2 / m1, 0],
            [0, 0, 0, 1],
            [k2 / m2, 0, -(k2 + k3) / m2, 0],
        ]
    )
    names = ["x1", "v1", "x2", "v2"]
    trace = simulate(open_fmu(shipped("MassSpringSystem")), 5, 1, inputs=held(SPRINGS))
    first, last = ([trace[name][row] for name in names] for row in (0, -1))
    assert last == approx(expm(5 * a) @ first, abs=2e-6)


def test_the_coupled_halves_converge_on_the_whole_with_order_one():
    whole = simulate(open_fmu(shipped("MassSpringSystem")), 2, 2, inputs=held(SPRINGS))["x1"][-1]
    plants = {
        "a": {"source": shipped("MassSpringSubSystem1")},
        "b": {"source": shipped("MassSpringSubSystem2")},
    }
    inputs = {name: SPRINGS[name[2:]] for name in ("a.k1", "a.k2", "a.m1", "b.k2", "b.k3", "b.m2")}
    system = {"plants": plants, "inputs": inputs, "connections": {"a.x2": "b.x2", "b.x1": "a.x1"}}
    runs = (Study(system | {"simulation": {"stop_time": 2, "step": h}}).run() for h in (0.02, 0.01))
    coarse, fine = (abs(result.frame["a.x1"].iloc[-1] - whole) for result in runs)
    assert np.log2(coarse / fine) == approx(1, abs=0.05)


def test_models_without_states_run():
    ramp = {"ramp.startTime": 0.25, "ramp.duration": 0.5, "ramp.height": 2}
    assert simulate(open_fmu(shipped("ramp")), 1, 0.5, parameters=ramp)["out"] == approx([0, 1, 2])
    inputs = {"u1": lambda t: t, "u2": lambda t: 10}
    trace = simulate(open_fmu(shipped("add")), 2, 1, inputs=inputs, parameters={"add.k1": -1})
    assert list(trace["y"]) == [10, 9, 8]


@pytest.mark.parametrize("name", ["y", "damper.flange_b.s"])
def test_a_value_that_it_would_drop_is_refused(name):
    with pytest.raises(InputError, match="ignore"):
        simulate(open_fmu(shipped("Mass_Damper")), 0.1, 0.1, parameters={name: 3})


@pytest.mark.parametrize("from_time", [0, 0.5])
def test_a_cause_that_it_only_prints_is_in_the_error(from_time):
    fmu = open_fmu(shipped("MassSpringSystem"))
    before = simulate(fmu, 1, 0.5, inputs=held(SPRINGS))["x1"]
    with pytest.raises(RunError, match=r"division by zero.*m1"):
        simulate(fmu, 1, 0.5, inputs=held(SPRINGS) | {"m1": lambda t: t < from_time})
    assert list(simulate(fmu, 1, 0.5, inputs=held(SPRINGS))["x1"]) == list(before)


def test_two_thousand_runs_neither_crash_nor_grow_nor_remember():
    fmu, memory = open_fmu(shipped("Mass_Damper")), []
    fresh = simulate(fmu, 0.002, 0.001)["y"]
    for run in range(2200):
        simulate(fmu, 0.001, 0.001, parameters={"spring.c": run + 1}, inputs=held({"f": run}))
        if run in (199, 2199):
            gc.collect()
            memory.append(psutil.Process().memory_info().rss)
    assert memory[1] - memory[0] < 2**20
    assert list(simulate(fmu, 0.002, 0.001)["y"]) == list(fresh)
    soft = simulate(fmu, 1, 0.1, parameters={"spring.c": 50})
    assert soft["y"] == approx(damped_mass(soft.time, 50), abs=2e-6)
