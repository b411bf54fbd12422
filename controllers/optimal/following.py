"""Keeps a plant on a plan, by regulating its departure from it."""

import numpy as np

from orchestrator import Sample, Task

from ..sampled.sizes import Array
from .extremal import Plan
from .regulator import Regulator, Running

_COARSE = 0.25
"""A plan whose inputs change by this share of their range within a period is held at its means."""
_OUTDATED = 0.05
"""A disturbance counts once it takes this share of the range of a plan's inputs to offset."""


class Follower:
    """Follows one plan, from the sample at which it was made."""

    def __init__(self, task: Task, plan: Plan, corrector: Regulator, first: Sample) -> None:
        self.plan, self._task, self._correct = plan, task, Running(corrector)
        self.planned: dict[str, float] = {}
        """The plan's values at the last sample, by the names of their result columns."""
        self._mean = first.u.copy()
        samples = np.arange(min(np.ceil((plan.end - plan.start) / task.period), 1000) + 1)
        inputs = plan.inputs(plan.start + task.period * samples)
        extent, rounding = np.ptp(inputs, axis=1), 1e-9 * np.abs(plan.aim.u)
        self._is_coarse = np.any(np.abs(np.diff(inputs)).max(axis=1) > _COARSE * extent + rounding)
        self._slack = _OUTDATED * extent + rounding
        wanted = task.setpoints(first.time)[0]
        self._is_compromise = np.any(
            np.abs(plan.aim.y - wanted) > 1e-6 * (abs(wanted) + abs(first.y))
        )

    def move(self, sample: Sample) -> Array | None:
        """Return the planned move with its correction; None if the plan is over or outdated."""
        task, plan, time = self._task, self.plan, np.array([sample.time])
        state = plan.states(time)[:, 0]
        correction, lasting = self._corrections(sample, state)
        if sample.time >= plan.end - 1e-6 * task.period or self._is_outdated(lasting):
            return None
        inputs = plan.inputs(time + task.period * np.linspace(0, 1, 9))
        self._mean = (inputs[:, 1:] + inputs[:, :-1]).mean(axis=1) / 2
        states = task.linear.states
        columns = [f"planned.{name}" for name in (*states, *task.actuate)]
        columns += [f"costate.{name}" for name in states]
        values = np.concatenate([state, inputs[:, 0], plan.costates(time)[:, 0]])
        self.planned = dict(zip(columns, values.tolist(), strict=True))
        move = correction + (self._mean if self._is_coarse else inputs[:, 0])
        move = np.clip(move, sample.u - task.max_move, sample.u + task.max_move)
        return np.clip(move, task.u_min, task.u_max)

    def _is_outdated(self, lasting: Array) -> bool:
        """Say whether a disturbance has put the aim out of reach, or may allow a better one."""
        steady = self.plan.aim.u + lasting
        beyond = steady - np.clip(steady, self._task.u_min, self._task.u_max)
        return bool(np.any(np.abs(lasting if self._is_compromise else beyond) > self._slack))

    def _corrections(self, sample: Sample, state: Array) -> tuple[Array, Array]:
        """Return what to add to the planned inputs now, and once the plant is at rest."""
        linear, aim = self._task.linear, self.plan.aim
        u0, inputs = linear.u0[: len(sample.u)], np.append(self._mean, aim.disturbances)
        y = self._task.dynamics.observe(sample.time, state, inputs).full().ravel() + aim.offset
        # The regulator is shown the departure as if it were one from its operating point.
        move, _, steady, _ = self._correct(
            sample.time, linear.y0 + sample.y - y, linear.y0, u0 + sample.u - self._mean
        )
        return move - u0, steady - u0
