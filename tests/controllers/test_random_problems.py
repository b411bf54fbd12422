"""Seeded random problems, against IPOPT on a statement that shares no code with the controller.

The controller sees each problem in units that differ by up to ten orders of magnitude.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
import pytest

from controllers.nmpc import NMPC
from orchestrator import Sample
from tests.controllers.rig import Plant, task_of, with_cost

HORIZON, PERIOD, SLOPE = 12, 0.25, 1e4
STATES, INPUTS = ("x1", "x2", "x3"), ("u1", "u2")


@dataclass
class Case:
    """x' = a x + (b + products x) u + bends tanh(2 x) - x^3 / 5, with x2 under a ceiling."""

    seed: int
    is_economic: bool = False
    stiffness: float = 1.0

    def __post_init__(self):
        random = np.random.default_rng(self.seed)
        self.a, self.b = random.normal(size=(3, 3)) - 0.5 * np.eye(3), random.normal(size=(3, 2))
        self.products, self.bends = 0.3 * random.normal(size=(3, 3)), random.normal(size=(3, 3)) / 2
        self.start, self.goal = random.normal(size=3) / 2, 1.5 * random.normal(size=2)
        self.ceiling, self.most = (
            self.start[1] + random.uniform(0, 0.5),
            random.uniform(0.2, 1.5, 2),
        )
        self.weights, self.move_weights = (
            10 ** random.uniform(-1, 1, 2),
            10 ** random.uniform(-3, 0, 2),
        )
        self.x_unit, self.u_unit = 10 ** random.uniform(-5, 5, 3), 10 ** random.uniform(-5, 5, 2)
        self.cost_unit = 10 ** random.uniform(-5, 5)

    def rates(self, x, u):
        drive = self.a @ x + self.b @ u + (self.products @ x) * u[0] + self.bends @ ca.tanh(2 * x)
        fast = (self.stiffness - 1) * (x[0] * u[1] + u[0] - x[2])
        return drive - x**3 / 5 + ca.vertcat(0, 0, fast)

    def first_plan(self, **options):
        def rates(t, x, u):
            plain = self.rates(ca.vertcat(*x) / self.x_unit, ca.vertcat(*u) / self.u_unit)
            return ca.vertsplit(plain * self.x_unit)

        (x1, x2, x3), (u1, u2) = self.x_unit.tolist(), self.u_unit.tolist()
        y = self.start * self.x_unit
        plant = Plant(rates, dict(zip(STATES, y, strict=True)), dict.fromkeys(INPUTS, 0.0))
        limits = {"u1": (-u1, u1), "u2": (-u2, u2), "x2": (-np.inf, self.ceiling * x2)}
        setpoints = {} if self.is_economic else {"x1": self.goal[0] * x1, "x3": self.goal[1] * x3}
        most = dict(zip(INPUTS, self.most * self.u_unit, strict=True))
        task = task_of(plant, STATES, INPUTS, PERIOD, setpoints, limits=limits, max_move=most)
        if self.is_economic:
            task = with_cost(task, lambda y, u: y[0] / x1 * (1 + u[1] / u2 / 2) + (y[2] / x3) ** 2)
        weights = self.cost_unit * self.weights / self.x_unit[::2] ** 2
        moves = self.cost_unit * self.move_weights / self.u_unit**2
        controller = NMPC(
            task,
            horizon=HORIZON,
            estimator="state",
            cost_weight=self.cost_unit,
            weights=dict(zip(setpoints, weights, strict=False)),
            move_weights=dict(zip(INPUTS, moves, strict=True)),
            limit_weights={"x2": 10 * self.cost_unit / x2**2},
            limit_linear_weights={"x2": SLOPE * self.cost_unit / x2},
            **options,
        )
        controller.step(Sample(0.0, y, task.setpoints(0)[0], task.u_start))
        self.log = controller._journal.values
        return controller.planned()[0].T / self.u_unit[:, None]

    def objectives(self, plan):
        """Return the cost of a plan, and the least that IPOPT finds from it."""
        x, u = ca.SX.sym("x", 3), ca.SX.sym("u", 2)
        steps = int(8 + self.stiffness / 2)
        advance = ca.simpleRK(ca.Function("f", [x, u], [self.rates(x, u)]), steps).expand()
        states, inputs = ca.MX.sym("x", 3, HORIZON), ca.MX.sym("u", 2, HORIZON)
        over, moves = ca.MX.sym("over", 1, HORIZON), ca.diff(ca.horzcat(ca.DM(2, 1), inputs), 1, 1)
        if self.is_economic:
            stages = states[0, :] * (1 + inputs[1, :] / 2) + states[2, :] ** 2
        else:
            stages = self.weights[None] @ (states[::2, :] - np.tile(self.goal, (HORIZON, 1)).T) ** 2
        cost = ca.sum2(stages + self.move_weights[None] @ moves**2 + 10 * over**2 + SLOPE * over)
        before = ca.horzcat(self.start, states[:, :-1])
        defects = advance.map(HORIZON)(before, inputs, PERIOD) - states
        unknowns, rows = (
            ca.veccat(states, inputs, over),
            ca.vertcat(defects, moves, states[1, :] - over),
        )
        quiet = {
            "print_time": False,
            "ipopt": {"print_level": 0, "sb": "yes", "bound_relax_factor": 0},
        }
        quiet["ipopt"] |= {"mu_init": 1e-6, "bound_push": 1e-6, "slack_bound_push": 1e-6}
        solver = ca.nlpsol("s", "ipopt", {"x": unknowns, "f": cost, "g": ca.vec(rows)}, quiet)
        path = advance.mapaccum(HORIZON)(self.start, plan, PERIOD).full()
        # In open loop an unstable plant magnifies the last digits of a plan that rides its limit.
        guess = ca.veccat(
            path, plan, np.where(path[1] > self.ceiling + 1e-3, path[1] - self.ceiling, 0)
        )
        counts = [3 * HORIZON, 2 * HORIZON, HORIZON]
        answer = solver(
            x0=guess,
            lbx=np.repeat([-np.inf, -1, 0], counts),
            ubx=np.repeat([np.inf, 1, np.inf], counts),
            lbg=np.tile([0, 0, 0, *-self.most, -np.inf], HORIZON),
            ubg=np.tile([0, 0, 0, *self.most, self.ceiling], HORIZON),
        )
        assert solver.stats()["success"]
        return float(ca.Function("cost", [unknowns], [cost])(guess)), float(answer["f"])


@pytest.mark.parametrize(
    "case",
    [
        *(Case(seed) for seed in range(16)),
        *(Case(seed, is_economic=True) for seed in range(16, 28)),
        *(Case(seed, stiffness=80) for seed in range(28, 32)),
    ],
    ids=lambda case: str(case.seed),
)
def test_ipopt_cannot_improve_the_first_plan(case):
    plan = case.first_plan()
    assert case.log["status"] == 0
    assert np.abs(plan).max() <= 1 + 1e-12
    assert (np.abs(np.diff(plan, prepend=0)).max(axis=1) <= case.most + 1e-8).all()
    ours, least = case.objectives(plan)
    assert ours == pytest.approx(least, rel=1e-3, abs=1e-3)
