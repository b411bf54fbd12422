"""What is known in advance, as one table with a row for each sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from orchestrator import Task

from ..sampled.sizes import Array
from ..symbolic import Layout


@dataclass(frozen=True, eq=False)
class Schedule:
    """Setpoints, if they are previewed; forecasts; signals; and the limits that vary."""

    task: Task
    preview: bool

    @cached_property
    def layout(self) -> Layout:
        """The parts of a row."""
        task, varying = self.task, len(self.task.varying_limits)
        return Layout(
            setpoints=len(task.controlled) * self.preview,
            forecasts=len(task.forecast),
            signals=len(self._signals),
            minima=varying,
            maxima=varying,
        )

    @property
    def samples(self) -> int:
        """The number of samples in the study's run."""
        return round((self.task.stop_time - self.task.start_time) / self.task.period) + 1

    @property
    def _signals(self) -> tuple[str, ...]:
        return self.task.signals if self.task.cost_text or self.task.final_cost_text else ()

    def forecast_columns(self) -> list[int]:
        """Return the column of each measured disturbance's forecast, or -1 if it has none."""
        task, first = self.task, self.layout.span("forecasts").start
        return [
            first + task.forecast.index(name) if name in task.forecast else -1
            for name in task.disturbances
        ]

    def rows(self, first: int, count: int) -> Array:
        """Return the rows of `count` samples, from the one numbered `first`."""
        task = self.task
        times = task.start_time + task.period * np.arange(first, first + count)
        parts = [np.zeros((count, 0))]
        if self.preview:
            parts.append(task.setpoints(times)[:, _places(task.controlled, task.measure)])
        if task.forecast:
            parts.append(task.forecasts(times)[:, _places(task.forecast, task.disturbances)])
        if self._signals:
            parts.append(task.signal_values(times))
        if task.varying_limits:
            varying = _places(task.varying_limits, (*task.actuate, *task.measure))
            sides = zip(task.u_limits(times), task.y_limits(times), strict=True)
            parts += [np.hstack(side)[:, varying] for side in sides]
        return np.hstack(parts)


def _places(names: tuple[str, ...], among: tuple[str, ...]) -> list[int]:
    return [among.index(name) for name in names]
