"""`minimum_principle`: the optimal transition of the nonlinear plant, by Pontryagin's principle."""

from contextlib import suppress
from dataclasses import replace
from typing import Annotated

import numpy as np
from casadi import Function
from pydantic import Field

from orchestrator import Controller, InputError, Sample, Task
from orchestrator.analysis import steady_state

from .estimators import EstimatorName, KalmanOptions, build_estimator
from .optimal.cost import InputWeights, cost_of, riccati
from .optimal.extremal import Aim, EndCost, Plan, TwoPointProblem
from .optimal.following import Follower
from .optimal.regulator import Running, regulator
from .predictive.tuning import Weights
from .runner import EvaluationError, Runner
from .sampled import linear_plant, nonlinear_plant, require_effect, require_stabilisable
from .sampled.sizes import Array, spectral_radius

MAX_STATES = 30
_ATTEMPTS = 2
"""Samples at which to try for a plan: one sample of `lqr` gets a tank away from empty."""


class MinimumPrinciple(Controller):
    """Plans the way to the setpoints over `duration`, at the start and after each step in them.

    The cost is that of `lqr`. Its gain keeps the plant on the plan, and `lqr` itself takes over
    when the plan ends, while the setpoints keep moving, where no plan is found, and where a
    disturbance changes what can be reached.
    """

    def __init__(
        self,
        task: Task,
        *,
        weights: Weights = None,
        input_weights: InputWeights = None,
        duration: Annotated[float, Field(gt=0, le=1e15)] | None = None,
        estimator: EstimatorName = "kalman",
        kalman: KalmanOptions | None = None,
    ) -> None:
        task.require_real_actuators("minimum_principle")
        self._task = task
        if not 0 < (count := len(task.dynamics.states)) <= MAX_STATES:
            raise InputError(
                f"the model has {count:,} states, and this method takes 1 to {MAX_STATES}.",
                fix="Use lqr or nmpc.",
            )
        plant, curved = linear_plant(task), nonlinear_plant(task, task.dynamics)
        if len(plant.x_start) < count:
            raise InputError(
                "the model has states that nothing moves.", fix="Use lqr, mpc or nmpc."
            )
        require_stabilisable(plant, len(task.actuate))
        require_effect(plant, task.actuate, task.controlled)
        observer = build_estimator(task, plant, estimator, kalman)
        cost = cost_of(task, plant.tangent, weights, input_weights)
        actuated = task.linear.select(task.actuate)
        gain, self._cost_to_go = riccati(actuated, cost, task.period, plant.sizes)
        self._closed_loop = plant.tangent.a - plant.tangent.b[:, : len(gain)] @ gain
        self._duration = duration or _settling_time(task, self._closed_loop)
        # With nothing to pay at its end, a plan lets an unstable plant fall as the end nears.
        self._end_weight = self._cost_to_go * (duration is None)
        self._holder = Running(regulator(task, plant, observer, cost, gain))
        # The departure from a plan obeys the linear model, from rest and with no drift.
        departure = linear_plant(task, replace(task.linear, drift=0 * task.linear.drift))
        observer = build_estimator(task, departure, estimator, kalman)
        self._corrector = regulator(task, departure, observer, cost, gain, limited=False)
        self._estimator = build_estimator(task, curved, estimator, kalman)
        self._estimate, self._memory = Runner(self._estimator.step), self._estimator.memory.copy()
        self._problem = TwoPointProblem(task, task.dynamics, cost, plant.sizes)
        self._setpoint: Array | None = None
        self._follower: Follower | None = None
        self._attempts = 0

    @property
    def plan(self) -> Plan | None:
        """The plan that is being followed."""
        return self._follower.plan if self._follower else None

    def step(self, sample: Sample) -> Array:
        task, time = self._task, sample.time
        held, _, *target = self._holder(time, sample.y, sample.setpoint, sample.u)
        try:
            self._memory[:], *estimate = self._estimate(self._memory, time, sample.y, sample.u)
        except EvaluationError:
            self.flag_failure("the model cannot be integrated from the estimate")
            return held
        self.log(self._estimator.logged(self._memory))
        now, soon = task.setpoints([time, time + task.period])
        if self._setpoint is None or not np.array_equal(now, self._setpoint, equal_nan=True):
            self._follower, self._attempts = None, 0
            if np.array_equal(now, soon, equal_nan=True):
                self._setpoint, self._attempts = now, _ATTEMPTS
        if self._attempts:
            self._follower = self._replan(sample, target, estimate)
            self._attempts = 0 if self._follower else self._attempts - 1
        move = self._follower.move(sample) if self._follower else None
        self.log({"on_plan": move is not None})
        if self._follower is None or move is None:
            self._follower = None
            return held
        self.log(self._follower.planned)
        return move

    def _replan(
        self, sample: Sample, target: list[Array], estimate: list[Array]
    ) -> Follower | None:
        task, (state, *corrections) = self._task, (each.copy() for each in estimate)
        aim, x_target = self._aim(sample.time, *target, *corrections)

        def guess(times: Array, share: float) -> Array:
            """The motion under `lqr`, whose costate is the gradient of its cost to go."""
            powers = (
                np.linalg.matrix_power(self._closed_loop, int(t / task.period)) for t in times
            )
            away = np.column_stack([power @ (share * (state - x_target)) for power in powers])
            return np.vstack([x_target[:, None] + away, 2 * self._cost_to_go @ away])

        end_cost = EndCost(self._end_weight, x_target)
        plan = self._problem.solve(sample.time, self._duration, aim, end_cost, guess)
        if plan is None:
            self.flag_failure("the two-point problem did not converge")
            return None
        self.log({"planned_cost": plan.cost})
        return Follower(task, plan, self._corrector, sample)

    def _aim(
        self, time: float, u: Array, y: Array, drift: Array, offset: Array, disturbances: Array
    ) -> tuple[Aim, Array]:
        """Return the steady state of the corrected model; failing that, `lqr`'s target (u, y)."""
        task, linear, dynamics = self._task, self._task.linear, self._task.dynamics
        # The estimator's drift is per sample: find the steady push on x' that amounts to it.
        pushed = replace(linear, b=np.eye(len(drift))).discretise(task.period).b
        drift = np.linalg.lstsq(pushed, drift)[0].astype(float)
        arguments = dynamics.derivatives.sx_in()
        corrected = replace(
            dynamics,
            derivatives=Function(
                "corrected", arguments, [dynamics.derivatives(*arguments) + drift]
            ),
            x_start=linear.x0,
            u_start=np.append(u, disturbances),
        )
        wanted = dict(zip(task.measure, task.setpoints(time)[0] - offset, strict=True))
        known = dict(zip(task.disturbances, disturbances, strict=True))
        for outputs in ({name: wanted[name] for name in task.controlled}, {}):
            with suppress(InputError):
                point = steady_state(corrected, inputs=known, outputs=outputs, time=time)
                x, inputs, levels = (
                    np.array(list(each.values()))
                    for each in (point.states, point.inputs, point.outputs)
                )
                steady = inputs[: len(u)]
                if not outputs or np.all((task.u_min <= steady) & (steady <= task.u_max)):
                    y = levels + offset if outputs else y
                    return Aim(y, steady, disturbances, drift, offset), x
        return Aim(y, u, disturbances, drift, offset), linear.x0


def _settling_time(task: Task, closed_loop: Array) -> float:
    """Return the time in which `lqr` would bring an error down to a thousandth."""
    samples = np.log(1e-3) / np.log(max(spectral_radius(closed_loop), 0.5))
    return float(min(np.ceil(samples) * task.period, task.stop_time - task.start_time))
