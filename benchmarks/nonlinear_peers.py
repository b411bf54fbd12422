"""Other tools' NMPC on a case's own equations, cost and limits, each scaled and warm-started."""

from collections.abc import Mapping, Sequence
from itertools import product

import casadi as ca
import numpy as np

from benchmarks.predictive_cases import Case
from orchestrator import Controller, Sample, Task
from orchestrator.model import dynamics

LIMIT_SLOPE = 1e4
"""Of the violation of an output's limit."""


def state_reader(task: Task) -> ca.DM:
    """Return the matrix that gives the state from the first measurements, each linear in it."""
    model = task.dynamics
    t, x, u = model.observe.sx_in()
    jacobian = ca.Function("c", [t, x, u], [ca.jacobian(model.observe(t, x, u), x)])
    count = len(model.states)
    inverse = np.linalg.inv(jacobian(0, model.x_start, model.u_start).full()[:count])
    return np.hstack([inverse, np.zeros((count, len(task.measure) - count))])


class DoMPC(Controller):
    """do-mpc with IPOPT. With `scenarios`, its tree branches once, into all their combinations."""

    def __init__(
        self, task: Task, case: Case, scenarios: Mapping[str, Sequence[float]] | None = None
    ) -> None:
        import do_mpc

        uncertain = list(scenarios or ())
        plant = dynamics(task.model, [*task.actuate, *uncertain], task.measure)
        self._reader = state_reader(task)
        self._tracked = [task.measure.index(name) for name in task.controlled]
        model = do_mpc.model.Model("continuous", "SX")
        x = model.set_variable("_x", "x", (len(plant.states), 1))
        u = model.set_variable("_u", "u", (len(task.actuate), 1))
        given = model.set_variable("_p", "given", (len(self._tracked) + len(uncertain), 1))
        setpoint, parameters = ca.vertsplit(given, [0, len(self._tracked), given.numel()])
        model.set_rhs("x", plant.derivatives(0, x, ca.vertcat(u, parameters)))
        y = plant.observe(0, x, ca.vertcat(u, parameters))
        model.set_expression("y", y)
        model.set_expression("cost", case.weight * ca.sumsqr(y[self._tracked] - setpoint))
        model.setup()

        self._mpc = mpc = do_mpc.controller.MPC(model)
        mpc.set_param(n_horizon=case.horizon, n_robust=int(bool(uncertain)), t_step=task.period)
        mpc.set_param(store_lagr_multiplier=False)
        mpc.settings.supress_ipopt_output()
        mpc.set_objective(mterm=model.aux["cost"], lterm=model.aux["cost"])
        mpc.bounds["lower", "_u", "u"], mpc.bounds["upper", "_u", "u"] = task.u_min, task.u_max
        for sign, bounds in ((1, task.y_max), (-1, task.y_min)):
            for i in np.flatnonzero(np.isfinite(bounds)):
                row = sign * model.aux["y"][i]
                mpc.set_nl_cons(f"{sign} {i}", row, sign * bounds[i], True, LIMIT_SLOPE)
        u_size = np.where(task.u_start != 0, task.u_start, task.u_max)
        mpc.scaling["_x", "x"], mpc.scaling["_u", "u"] = plant.x_start, u_size
        # do-mpc weighs the moves of the scaled inputs.
        mpc.set_rterm(u=list(case.move_weights.values()) * u_size**2)
        self._scenarios = list(product(*(scenarios or {}).values()))
        self._given = mpc.get_p_template(len(self._scenarios))
        mpc.set_p_fun(lambda _: self._given)
        mpc.setup()
        mpc.x0, mpc.u0 = plant.x_start, task.u_start
        mpc.set_initial_guess()

    def step(self, sample: Sample) -> np.ndarray:
        setpoints = sample.setpoint[self._tracked]
        self._given.master[:] = np.concatenate([[*setpoints, *it] for it in self._scenarios])
        return self._mpc.make_step((self._reader @ sample.y)[:, None]).ravel()


class Fatrop(Controller):
    """Fatrop through CasADi, not compiled, with one Runge-Kutta step a sample.

    The last input is part of the state, so that the moves' cost keeps the stage structure.
    """

    def __init__(self, task: Task, case: Case) -> None:
        plant, self._reader = task.dynamics, state_reader(task)
        nx, nu = len(plant.states), len(task.actuate)
        self._tracked = [task.measure.index(name) for name in task.controlled]
        x, u = ca.SX.sym("x", nx), ca.SX.sym("u", nu)
        advance = ca.simpleRK(ca.Function("f", [x, u], [plant.derivatives(0, x, u)]), 1).expand()
        first, setpoint = ca.SX.sym("first", nx + nu), ca.SX.sym("setpoint", len(self._tracked))
        state = ca.SX.sym("state", nx + nu)
        unknowns, rows, cost = [state], [], 0
        for k in range(case.horizon):
            inputs, following = ca.SX.sym("inputs", nu), ca.SX.sym("state", nx + nu)
            rows.append(following - ca.vertcat(advance(state[:nx], inputs, task.period), inputs))
            rows += [] if k else [state - first]
            error = plant.observe(0, following[:nx], 0)[self._tracked] - setpoint
            moves = ca.dot(ca.DM(list(case.move_weights.values())), (inputs - state[nx:]) ** 2)
            cost += case.weight * ca.sumsqr(error) + moves
            unknowns += [inputs, state := following]
        program = {"x": ca.vcat(unknowns), "p": ca.vertcat(first, setpoint), "f": cost}
        options = {"structure_detection": "auto", "equality": [True] * ca.vcat(rows).numel()}
        options |= {"print_time": False, "fatrop": {"print_level": 0, "mu_init": 1e-3, "tol": 1e-6}}
        self._solver = ca.nlpsol("fatrop", "fatrop", program | {"g": ca.vcat(rows)}, options)
        free = np.full(nx + nu, np.inf)
        self._bounds = {
            "lbx": ca.DM(np.append(np.tile([*-free, *task.u_min], case.horizon), -free)),
            "ubx": ca.DM(np.append(np.tile([*free, *task.u_max], case.horizon), free)),
        }
        self._plan, self._move = np.zeros(program["x"].numel()), slice(nx + nu, nx + 2 * nu)

    def step(self, sample: Sample) -> np.ndarray:
        given = np.concatenate([self._reader @ sample.y, sample.u, sample.setpoint[self._tracked]])
        answer = self._solver(x0=self._plan, p=given, lbg=0, ubg=0, **self._bounds)
        plan, stage = answer["x"].full().ravel(), self._move.stop
        self._plan = np.append(plan[stage:], plan[-stage:])
        return plan[self._move]
