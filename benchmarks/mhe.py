"""`estimator = "mhe"` beside do-mpc's, on one run's readings: the same model, noise and window.

zoh's time is that of its whole sample, with a plan one sample long.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from benchmarks.closed_loops import milliseconds, timed
from benchmarks.figures import Figure, require_agreement, show
from benchmarks.predictive_cases import quadruple_tank
from controllers.estimators import HorizonOptions, KalmanOptions
from controllers.nmpc import NMPC
from orchestrator import Sample, Task

WINDOW, SENSOR_NOISE, PROCESS_NOISE = 20, 0.5, 300.0
"""The noise is that of a level, in cm, and that added to a tank's mass in a sample, in g."""


def measure() -> Iterator[Figure]:
    """Estimate the four masses of the quadruple tank from its two lower levels."""
    case, sensors = quadruple_tank(), ["p.h1", "p.h2"]
    changes = {
        "loops.loop.measure": sensors,
        "loops.loop.noise": dict.fromkeys(sensors, SENSOR_NOISE),
    }
    study = case.study.with_values(changes)
    samples, task = (
        timed(study, case.ours(NMPC, estimator="kalman"), rounds=1).samples,
        study.task(),
    )
    ours = np.array([_ours(task, samples) for _ in range(5)])
    theirs = np.array([_do_mpc(task, samples) for _ in range(2)])
    # Their arrival costs differ, and with them the first estimates.
    difference = np.abs(ours[0, 2 * WINDOW :, 1:] / theirs[0, 2 * WINDOW :, 1:] - 1).max()
    require_agreement("The estimates, as shares of their values,", difference, 1e-3)
    times = (float(each[..., 0].min(axis=0).mean()) for each in (ours, theirs))
    job = f'`"mhe"`, quadruple tank, window {WINDOW}, a sample'
    yield Figure(job, "do-mpc's MHE", *times, "ms", 1 / 20, f"estimates differ by {difference:.1g}")


def _ours(task: Task, samples: list[Sample]) -> list[list[float]]:
    """Return a row for each sample: its time, and the estimate."""
    states = [each.name for each in task.dynamics.states]
    controller = NMPC(
        task,
        horizon=1,
        estimator="mhe",
        kalman=KalmanOptions(
            disturbances="none", process_noise=dict.fromkeys(states, PROCESS_NOISE)
        ),
        mhe=HorizonOptions(window=WINDOW, bounds={name: {"min": 0} for name in states}),
    )
    logged = controller._journal.values
    return [
        [milliseconds(controller.step, each)[0], *(logged[f"estimate.{name}"] for name in states)]
        for each in samples
    ]


def _do_mpc(task: Task, samples: list[Sample]) -> list[list[float]]:
    """Return the same. Its model is discrete, with one Runge-Kutta step, as that is its fastest."""
    with warnings.catch_warnings(action="ignore"):
        import casadi as ca
        import do_mpc

    plant, model = task.dynamics, do_mpc.model.Model("discrete", "SX")
    x, u = model.set_variable("_x", "x", (4, 1)), model.set_variable("_u", "u", (2, 1))
    advance = ca.simpleRK(ca.Function("f", [x, u], [plant.derivatives(0, x, u)]), 1).expand()
    model.set_rhs("x", advance(x, u, task.period), process_noise=True)
    model.set_meas("levels", plant.observe(0, x, u))
    model.set_meas("inputs", u, meas_noise=False)
    model.setup()
    mhe = do_mpc.estimator.MHE(model)
    mhe.set_param(
        n_horizon=WINDOW, t_step=task.period, meas_from_data=True, store_full_solution=False
    )
    mhe.settings.supress_ipopt_output()
    on_states, on_sensors = np.eye(4) / PROCESS_NOISE**2, np.eye(2) / SENSOR_NOISE**2
    mhe.set_default_objective(on_states / 4, on_sensors, P_w=on_states)
    mhe.bounds["lower", "_x", "x"] = 0
    mhe.scaling["_x", "x"], mhe.scaling["_u", "u"] = plant.x_start, plant.u_start
    mhe.setup()
    mhe.x0, mhe.u0 = plant.x_start, plant.u_start
    mhe.set_initial_guess()
    steps = (milliseconds(mhe.make_step, np.append(each.y, each.u)[:, None]) for each in samples)
    return [[taken, *np.ravel(estimate)] for taken, estimate in steps]


if __name__ == "__main__":
    show(measure())
