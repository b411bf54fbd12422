"""`pct_nmpc` beside do-mpc's multi-stage NMPC, on two tanks with an uncertain valve."""

import warnings
from collections.abc import Iterator
from statistics import mean

import numpy as np
from casadi import vertcat

from benchmarks.figures import Figure, require_agreement, show
from benchmarks.predictive_cases import Timing, timed
from orchestrator import Controller, Sample, Study, Task
from orchestrator.model import dynamics

HORIZON, MOVE_WEIGHT, LIMIT, LIMIT_WEIGHT = 15, 0.1, 20, 1000
SCENARIOS = (3.0, 2.7, 3.3)
VALVES = (2.72, 3.0, 3.28)
MARGIN = 0.02
"""Soft limits give a little. A sample counts as a violation beyond this."""


class MultiStage(Controller):
    """do-mpc, scaled, silent and warm-started. Its tree branches once, into three valves."""

    def __init__(self, task: Task) -> None:
        with warnings.catch_warnings(action="ignore"):
            import do_mpc

        plant = dynamics(task.model, ["p.F1", "p.k2"], task.measure)
        model = do_mpc.model.Model("continuous", "SX")
        x, u = model.set_variable("_x", "x", (2, 1)), model.set_variable("_u", "u")
        valve, setpoint = model.set_variable("_p", "k2"), model.set_variable("_p", "setpoint")
        model.set_rhs("x", plant.derivatives(0, x, vertcat(u, valve)))
        model.set_expression("cost", (x[1] - setpoint) ** 2)
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(
            n_horizon=HORIZON, n_robust=1, t_step=task.period, store_lagr_multiplier=False
        )
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=model.aux["cost"], lterm=model.aux["cost"])
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = task.u_min, task.u_max
        mpc.set_nl_cons("h1", model.x["x"][0], LIMIT, True, penalty_term_cons=LIMIT_WEIGHT)
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = plant.x_start, task.u_start
        # do-mpc weighs the moves of the scaled inputs.
        mpc.set_rterm(u=MOVE_WEIGHT * task.u_start**2)
        self._parameters = mpc.get_p_template(len(SCENARIOS))
        self._parameters["_p", :, "k2"] = list(SCENARIOS)
        mpc.set_p_fun(lambda _: self._parameters)
        mpc.setup()
        mpc.x0, mpc.u0 = plant.x_start, task.u_start
        mpc.set_initial_guess()

    def step(self, sample: Sample) -> np.ndarray:
        self._parameters["_p", :, "setpoint"] = sample.setpoint[1]
        return self._mpc.make_step(sample.y[:, None]).ravel()


def _study(valve: float) -> Study:
    """Return 120 samples, in two thirds of which the setpoint presses h1 against its limit."""
    loop = {
        "measure": ["p.h1", "p.h2"],
        "actuate": ["p.F1"],
        "setpoints": {"p.h2": {"steps": [[0, 11], [20, 8], [40, 11]]}},
        "limits": {"p.F1": {"min": 0, "max": 20}, "p.h1": {"max": LIMIT}},
    }
    ours = {
        "type": "pct_nmpc",
        "estimator": "state",
        "order": 2,
        "horizon": HORIZON,
        "move_weights": {"p.F1": MOVE_WEIGHT},
        "limit_weights": {"p.h1": LIMIT_WEIGHT},
    }
    data = {
        "simulation": {"stop_time": 60, "step": 0.5},
        "plants": {"p": {"model": "Plants.TwoTanks", "actual": {"k2": valve}}},
        "uncertain": {"p.k2": "uniform(2.7, 3.3)"},
        "loops": {"loop": loop},
        "controllers": {"zoh": ours, "peer": {"type": MultiStage}},
    }
    return Study(data, compiler="embedded")


def _violations(runs: tuple[Timing, ...]) -> int:
    return sum(int((each.result.frame["p.h1"] > LIMIT + MARGIN).sum()) for each in runs)


def _error(runs: tuple[Timing, ...]) -> float:
    return mean(each.result.kpis["loop.p.h2.iae"] for each in runs)


def _remarks(runs: tuple[Timing, ...]) -> str:
    return (
        f"{_violations(runs)} violations, IAE {_error(runs):.3g}, worst sample "
        f"{max(each.worst for each in runs):.2g} ms, set-up {min(e.setup for e in runs):.0f} ms"
    )


def measure() -> Iterator[Figure]:
    """Time both on a tight, the nominal and a wide valve."""
    ours, theirs = zip(*(timed(_study(k2), "zoh", "peer", rounds=2) for k2 in VALVES), strict=True)
    # The two hedge in different ways, so their moves are alike but not the same.
    require_agreement("The tracking errors", abs(_error(ours) / _error(theirs) - 1), 0.1)
    require_agreement("The violations", _violations(ours) - _violations(theirs), 0)
    yield Figure(
        "`pct_nmpc`, order 2, two tanks, a sample",
        "do-mpc, multi-stage with three scenarios",
        mean(each.mean for each in ours),
        mean(each.mean for each in theirs),
        "ms",
        1 / 10,
        f"zoh: {_remarks(ours)}; do-mpc: {_remarks(theirs)}",
    )


if __name__ == "__main__":
    show(measure())
