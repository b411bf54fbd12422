"""The sample loop, beside FMPy on the same FMU: closed, open, and through model exchange."""

import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import fmpy
import numpy as np
from fmpy.fmi2 import FMU2Slave

from benchmarks.figures import Figure, best_seconds, require_agreement, show
from orchestrator import Study
from orchestrator.compilers import compile_fmu
from orchestrator.sources import Source

SAMPLES, STEP = 100_000, 0.05
KP, TI = 1.5, 4.0
SETPOINTS = [[50.0 * k, 9.0 + 2 * (k % 2)] for k in range(100)]


def pi_study(fmu: Path, samples: int, **plant: Any) -> Study:
    """Return the two tanks under PI control, with a setpoint that keeps them moving."""
    loop = {
        "measure": ["tanks.h2"],
        "actuate": ["tanks.F1"],
        "setpoints": {"tanks.h2": {"steps": SETPOINTS}},
        "limits": {"tanks.F1": {"min": 0, "max": 20}},
    }
    return Study(
        {
            "simulation": {"stop_time": samples * STEP, "step": STEP},
            "plants": {"tanks": {"source": fmu, **plant}},
            "loops": {"level": loop},
            "controllers": {"pi": {"type": "pid", "kp": KP, "ti": TI}},
        }
    )


def two_tanks_fmu() -> Path:
    """Return the FMU that both sides run."""
    return compile_fmu(Source(model="Plants.TwoTanks"), compiler="embedded").path


def _by_hand(folder: str, description: Any) -> np.ndarray:
    """The loop that an FMPy user writes."""
    references = {each.name: each.valueReference for each in description.modelVariables}
    levels, feed = [references["h1"], references["h2"]], [references["F1"]]
    identifier = description.coSimulation.modelIdentifier
    fmu = FMU2Slave(guid=description.guid, unzipDirectory=folder, modelIdentifier=identifier)
    fmu.instantiate()
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    rows, integral = [], 12.0
    for k in range(SAMPLES):
        time = k * STEP
        h1, h2 = fmu.getReal(levels)
        setpoint = 9.0 + 2 * (k // 1000 % 2)
        error = setpoint - h2
        move = min(max(KP * error + integral, 0.0), 20.0)
        integral += KP * STEP / TI * error
        fmu.setReal(feed, [move])
        rows.append((time, move, h1, h2, setpoint))
        fmu.doStep(time, STEP)
    fmu.terminate()
    fmu.freeInstance()
    return np.array(rows)


def _with_cvode(folder: str, description: Any, samples: int) -> np.ndarray:
    """The same loop on the model-exchange interface, with FMPy's CVODE."""
    from fmpy.simulation import Input, instantiate_fmu
    from fmpy.sundials import CVodeSolver

    references = {each.name: each.valueReference for each in description.modelVariables}
    levels, feed = [references["h1"], references["h2"]], [references["F1"]]
    fmu = instantiate_fmu(folder, description, "ModelExchange")
    fmu.setupExperiment(startTime=0)
    fmu.enterInitializationMode()
    fmu.exitInitializationMode()
    fmu.newDiscreteStates()
    fmu.enterContinuousTimeMode()
    solver = CVodeSolver(
        nx=2,
        nz=description.numberOfEventIndicators,
        get_x=fmu.getContinuousStates,
        set_x=fmu.setContinuousStates,
        get_dx=fmu.getDerivatives,
        get_z=fmu.getEventIndicators,
        get_nominals=fmu.getNominalsOfContinuousStates,
        set_time=fmu.setTime,
        input=Input(fmu, description, None),
        startTime=0,
        relativeTolerance=1e-8,
    )
    rows, integral = [], 12.0
    for k in range(samples):
        time = k * STEP
        h1, h2 = fmu.getReal(levels)
        error = 9.0 + 2 * (k // 1000 % 2) - h2
        move = min(max(KP * error + integral, 0.0), 20.0)
        integral += KP * STEP / TI * error
        fmu.setReal(feed, [move])
        rows.append((time, move, h1, h2))
        solver.reset(time)  # the derivatives have jumped
        solver.step(time, time + STEP)
        fmu.completedIntegratorStep()
    fmu.terminate()
    fmu.freeInstance()
    return np.array(rows)


def _figure(job: str, peer: str, ours: Any, theirs: Any, samples: int, target: float) -> Figure:
    """`ours` and `theirs` each run the job, and return the lower tank's level."""
    difference = abs(ours()[:samples] - theirs()[:samples]).max()
    require_agreement(f"{job}: the levels", difference, 1e-4)
    times = [1e6 * seconds / samples for seconds in best_seconds(ours, theirs)]
    return Figure(job, peer, times[0], times[1], "µs", target, f"levels agree to {difference:.0e}")


def measure() -> Iterator[Figure]:
    fmu = two_tanks_fmu()
    description = fmpy.read_model_description(fmu)
    with tempfile.TemporaryDirectory() as scratch:
        folder = fmpy.extract(fmu, scratch)

        def level(study: Study) -> Any:
            return lambda: study.run().record.rows.column("tanks.h2")

        yield _figure(
            "`pid` loop, recorded, 100,000 samples",
            "a hand-written FMPy loop",
            level(pi_study(fmu, SAMPLES)),
            lambda: _by_hand(folder, description)[:, 3],
            SAMPLES,
            1.5,
        )
        simulate = partial(
            fmpy.simulate_fmu,
            folder,
            stop_time=SAMPLES * STEP,
            output_interval=STEP,
            fmi_type="CoSimulation",
            model_description=description,
            validate=False,
        )
        simulation = {"stop_time": SAMPLES * STEP, "step": STEP}
        plants = {"tanks": {"source": fmu, "parameters": {"h1_start": 1}}}
        yield _figure(
            "open loop, 100,000 steps, constant inputs",
            "`fmpy.simulate_fmu`",
            level(Study({"simulation": simulation, "plants": plants})),
            lambda: simulate(start_values={"h1_start": 1})["h2"],
            SAMPLES,
            1 / 3,
        )
        plants = {"tanks": {"source": fmu}}
        ramp = {"tanks.F1": {"ramps": [[0, 12], [SAMPLES * STEP, 15]]}}
        columns = [(name, float) for name in ("time", "F1", "F_extra")]
        table = np.array([(0, 12, 0), (SAMPLES * STEP, 15, 0)], dtype=columns)
        yield _figure(
            "open loop, 100,000 steps, with an input signal",
            "`fmpy.simulate_fmu`",
            level(Study({"simulation": simulation, "plants": plants, "inputs": ramp})),
            lambda: simulate(input=table)["h2"],
            SAMPLES,
            1 / 3,
        )
        yield _figure(
            "model exchange under `pid`",
            "FMPy's CVODE loop",
            level(pi_study(fmu, 3000, interface="model-exchange", tolerance=1e-8)),
            lambda: _with_cvode(folder, description, 3000)[:, 3],
            3000,
            1,
        )


if __name__ == "__main__":
    show(measure())
