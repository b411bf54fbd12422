"""The setpoints over the horizon: the present one, plus the changes that the study plans."""

import casadi as ca
import numpy as np
from casadi import DM, MX

from orchestrator import InputError, Task

from ..sampled.sizes import Array
from ..symbolic import clip

MAX_EXPORTED_SAMPLES = 200_000
_BLOCK = 4096


class Preview:
    """The setpoints of the controlled outputs at the end of each sample of a horizon."""

    def __init__(self, task: Task, horizon: int, *, looks_ahead: bool) -> None:
        self._task, self._horizon, self._looks_ahead = task, horizon, looks_ahead
        self._controlled = [task.measure.index(name) for name in task.controlled]
        self._repeated = np.tile(np.array(self._controlled, dtype=int), horizon)
        self._first, self._block = 0, np.zeros((0, 0))

    def __call__(self, time: float, setpoint: Array) -> Array:
        """Return the setpoints, sample after sample."""
        if not self._looks_ahead:
            return setpoint[self._repeated]
        sample = round((time - self._task.start_time) / self._task.period)
        if not 0 <= sample - self._first < len(self._block) - self._horizon:
            self._first, self._block = sample, self._planned(sample, _BLOCK + self._horizon)
        planned = self._block[sample - self._first :][: self._horizon + 1]
        return setpoint[self._repeated] + (planned[1:] - planned[0]).ravel()

    def symbolic(self, time: MX, setpoint: MX) -> MX:
        """Return the same as (controlled, horizon), from a table of the study's whole run."""
        task, horizon = self._task, self._horizon
        present = ca.repmat(setpoint[self._controlled, 0], 1, horizon)
        if not (self._looks_ahead and self._controlled):
            return present
        count = round((task.stop_time - task.start_time) / task.period) + horizon + 1
        if count > MAX_EXPORTED_SAMPLES:
            raise InputError(
                f"an export holds the setpoints of all {count:,} samples, and the limit is "
                f"{MAX_EXPORTED_SAMPLES:,}.",
                place="preview",
                fix="Shorten the run, or export without preview.",
            )
        table, width = MX(DM(self._planned(0, count).ravel())), len(self._controlled)
        sample = ca.floor((time - task.start_time) / task.period + 0.5)
        samples = clip(sample + DM(np.arange(horizon + 1.0)).T, 0, count - 1)
        places = width * ca.repmat(samples, width, 1) + np.tile(
            np.arange(width)[:, None], horizon + 1
        )
        planned = ca.reshape(table.nz[ca.vec(places)], width, horizon + 1)
        return present + (planned[:, 1:] - ca.repmat(planned[:, 0], 1, horizon))

    def _planned(self, first: int, count: int) -> Array:
        times = self._task.start_time + self._task.period * np.arange(first, first + count)
        return self._task.setpoints(times)[:, self._controlled]
