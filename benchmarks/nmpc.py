"""`nmpc` beside do-mpc with IPOPT: the same equations, cost, limits and plant."""

import warnings
from collections.abc import Iterator

import numpy as np
from casadi import sumsqr

from benchmarks.figures import Figure, require_agreement, show
from benchmarks.predictive_cases import (
    COOLANT_WEIGHT,
    PUMP_WEIGHT,
    PUMPS,
    closed_loop_cost,
    quadruple_tank,
    reactor,
    timed,
    tuned,
)
from orchestrator import Controller, Sample, Study, Task


class DoMPC(Controller):
    """do-mpc, scaled, silent and warm-started, on a plant whose sensors are its scaled states."""

    def __init__(self, task: Task, *, move_weight: float) -> None:
        import do_mpc

        dynamics = task.dynamics
        self._per_unit = dynamics.x_start / dynamics.observe(0, dynamics.x_start, 0).full().ravel()
        self._tracked = [task.measure.index(name) for name in task.controlled]
        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (len(dynamics.states), 1))
        u = model.set_variable("_u", "u", (len(task.actuate), 1))
        setpoint = model.set_variable("_p", "setpoint", (len(self._tracked), 1))
        model.set_rhs("x", dynamics.derivatives(0, x, u))
        model.set_expression("cost", sumsqr((x / self._per_unit)[self._tracked] - setpoint))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=20, t_step=task.period, store_lagr_multiplier=False)
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=model.aux["cost"], lterm=model.aux["cost"])
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = task.u_min, task.u_max
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = dynamics.x_start, task.u_start
        # do-mpc weighs the moves of the scaled inputs.
        mpc.set_rterm(u=move_weight * task.u_start**2)
        self._parameters = mpc.get_p_template(1)
        mpc.set_p_fun(lambda _: self._parameters)
        mpc.setup()
        mpc.x0, mpc.u0 = dynamics.x_start, task.u_start
        mpc.set_initial_guess()

    def step(self, sample: Sample) -> np.ndarray:
        self._parameters.master[:] = sample.setpoint[self._tracked]
        return self._mpc.make_step((sample.y * self._per_unit)[:, None]).ravel()


def _figure(plant: str, study: Study, move_weight: float) -> Figure:
    with warnings.catch_warnings(action="ignore"):  # do-mpc's, about its optional parts
        ours, theirs = timed(study, "zoh", "peer")
    costs = [closed_loop_cost(study, each.result, move_weight) for each in (ours, theirs)]
    difference = abs(costs[0] / costs[1] - 1)
    require_agreement("The closed-loop costs", difference, 0.005)
    remarks = f"costs differ by {100 * difference:.2g} %; zoh: {ours}; do-mpc: {theirs}"
    job = f"`nmpc`, horizon 20, {plant}, a sample"
    return Figure(job, "do-mpc with IPOPT", ours.mean, theirs.mean, "ms", 1 / 20, remarks)


def measure() -> Iterator[Figure]:
    """Time both on the quadruple tank and on the stirred reactor."""
    peer = {"type": DoMPC, "move_weight": PUMP_WEIGHT}
    study = quadruple_tank({"zoh": tuned("nmpc", PUMPS), "peer": peer})
    yield _figure("quadruple tank", study, PUMP_WEIGHT)
    peer = {"type": DoMPC, "move_weight": COOLANT_WEIGHT}
    study = reactor({"zoh": tuned("nmpc", {"p.Tc": COOLANT_WEIGHT}), "peer": peer})
    yield _figure("stirred reactor", study, COOLANT_WEIGHT)


if __name__ == "__main__":
    show(measure())
