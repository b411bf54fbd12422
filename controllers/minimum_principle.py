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
from .optimal.extremal import Aim, Plan, TwoPointProblem
from .optimal.regulator import Regulator, regulator
from .predictive.tuning import Weights
from .runner import EvaluationError, Runner
from .sampled import linear_plant, nonlinear_plant, require_stabilisable
from .sampled.sizes import Array

MAX_STATES = 30
_COARSE = 0.25
"""A plan whose inputs change by this share of their range within a period is held at its means."""


class MinimumPrinciple(Controller):
    """Plans the way to the setpoints over `duration`, at the start and after each step in them.

    The cost is that of `lqr`. Its gain keeps the plant on the plan, and `lqr` itself takes over
    when the plan ends, while the setpoints keep moving, and where no plan is found.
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
        self._task, self._duration = task, duration or task.stop_time - task.start_time
        if not 0 < (count := len(task.dynamics.states)) <= MAX_STATES:
            raise InputError(
                f"the model has {count:,} states, and this method takes 1 to {MAX_STATES}.",
                fix="Use lqr or nmpc.",
            )
        plant, curved = linear_plant(task), nonlinear_plant(task, task.dynamics)
        require_stabilisable(plant, len(task.actuate))
        observer = build_estimator(task, plant, estimator, kalman)
        cost = cost_of(task, plant.tangent, weights, input_weights)
        actuated = task.linear.select(task.actuate)
        gain, self._cost_to_go = riccati(actuated, cost, task.period, plant.sizes)
        self._closed_loop = plant.tangent.a - plant.tangent.b[:, : len(gain)] @ gain
        self._holder = _Running(regulator(task, plant, observer, cost, gain))
        # The departure from a plan obeys the linear model, from rest and with no drift.
        departure = linear_plant(task, replace(task.linear, drift=0 * task.linear.drift))
        observer = build_estimator(task, departure, estimator, kalman)
        self._corrector = _Running(regulator(task, departure, observer, cost, gain, limited=False))
        self._estimator = build_estimator(task, curved, estimator, kalman)
        self._estimate, self._memory = Runner(self._estimator.step), self._estimator.memory.copy()
        self._problem = TwoPointProblem(task, task.dynamics, cost, plant.sizes)
        self._observe = Runner(curved.observe)
        self._setpoint: Array | None = None
        self.plan: Plan | None = None
        """The plan that is being followed."""

    def step(self, sample: Sample) -> Array:
        task, time = self._task, sample.time
        held, *target = self._holder(time, sample.y, sample.setpoint, sample.u)
        try:
            self._memory[:], *estimate = self._estimate(self._memory, time, sample.y, sample.u)
        except EvaluationError:
            self.flag_failure("the model cannot be integrated from the estimate")
            return held
        self.log(self._estimator.logged(self._memory))
        now, soon = task.setpoints([time, time + task.period])
        if self._setpoint is None or not np.array_equal(now, self._setpoint, equal_nan=True):
            self.plan = None
            if np.array_equal(now, soon, equal_nan=True):
                self._setpoint = now
                self._replan(sample, target, estimate)
        if self.plan is not None and time >= self.plan.end - 1e-6 * task.period:
            self.plan = None
        self.log({"on_plan": self.plan is not None})
        return held if self.plan is None else self._follow(self.plan, sample)

    def _replan(self, sample: Sample, target: list[Array], estimate: list[Array]) -> None:
        task, (state, *corrections) = self._task, (each.copy() for each in estimate)
        aim, x_target = self._aim(sample.time, *target, *corrections)

        def guess(times: Array, share: float) -> Array:
            """The motion under `lqr`, whose costate is the slope of its cost to go."""
            powers = (
                np.linalg.matrix_power(self._closed_loop, int(t / task.period)) for t in times
            )
            away = np.column_stack([power @ (share * (state - x_target)) for power in powers])
            return np.vstack([x_target[:, None] + away, 2 * self._cost_to_go @ away])

        self.plan = plan = self._problem.solve(sample.time, self._duration, aim, guess)
        if plan is None:
            self.flag_failure("the two-point problem did not converge")
            return
        self.log({"planned_cost": plan.cost})
        self._corrector.reset()
        self._mean = sample.u.copy()
        samples = np.arange(min(np.ceil(self._duration / task.period), 1000) + 1)
        inputs = plan.inputs(sample.time + task.period * samples)
        change, extent = np.abs(np.diff(inputs)).max(axis=1), np.ptp(inputs, axis=1)
        self._is_coarse = bool(np.any(change > _COARSE * extent + 1e-9 * np.abs(aim.u)))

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

    def _follow(self, plan: Plan, sample: Sample) -> Array:
        task, linear, time = self._task, self._task.linear, np.array([sample.time])
        state, u0 = plan.states(time)[:, 0], linear.u0[: len(sample.u)]
        (y,) = self._observe(time, state, np.append(self._mean, plan.aim.disturbances))
        departure = sample.y - y - plan.aim.offset + linear.y0
        corrected, *_ = self._corrector(
            sample.time, departure, linear.y0, sample.u - self._mean + u0
        )
        inputs = plan.inputs(time + task.period * np.linspace(0, 1, 9))
        self._mean = (inputs[:, 1:] + inputs[:, :-1]).mean(axis=1) / 2
        planned = self._mean if self._is_coarse else inputs[:, 0]
        for kind, names, values in (
            ("planned", linear.states, state),
            ("planned", task.actuate, inputs[:, 0]),
            ("costate", linear.states, plan.costates(time)[:, 0]),
        ):
            self.log({f"{kind}.{name}": v for name, v in zip(names, values.tolist(), strict=True)})
        move = np.clip(planned + corrected - u0, sample.u - task.max_move, sample.u + task.max_move)
        return np.clip(move, task.u_min, task.u_max)


class _Running:
    """A regulator with its memory."""

    def __init__(self, law: Regulator) -> None:
        self._run, self._first = Runner(law.step), law.estimator.memory
        self.reset()

    def reset(self) -> None:
        self._memory = self._first.copy()

    def __call__(self, time: float, y: Array, setpoint: Array, u: Array) -> list[Array]:
        """Return the move, and the target's inputs and outputs."""
        self._memory[:], move, _, *target = self._run(self._memory, time, y, setpoint, u)
        return [each.copy() for each in (move, *target)]
