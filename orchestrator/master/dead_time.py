"""The dead time of actuators and sensors.

A dead time is n + f steps, with n whole and 0 <= f < 1. Values wait in a queue for the whole
steps. For the fraction the step is split: a move takes effect at f of a step, and a sensor is read
at 1 - f. So a dead time of any length is exact.
"""

from collections import deque
from math import floor

from orchestrator.master.grid import Grid


def split(delay: float, grid: Grid) -> tuple[int, float]:
    """Return the whole steps in a dead time, and the seconds that are left over."""
    whole = min(floor((delay + grid.slack) / grid.step), grid.steps + 1)
    rest = delay - whole * grid.step
    return whole, rest if grid.slack < rest < grid.step else 0.0


class DelayLine:
    """Hands on the values of one slot of the row a dead time later, and its first until then."""

    def __init__(
        self, values: "memoryview[float]", source: int, target: int, delay: float, grid: Grid
    ) -> None:
        self._values, self._source, self._target = values, source, target
        whole, self.rest = split(delay, grid)
        self.queue: deque[float] = deque(maxlen=max(1, whole + bool(self.rest)))

    def take(self) -> None:
        """Put the source's present value in the queue, as is done once in each step."""
        self.queue.append(self._values[self._source])

    def give(self) -> None:
        """Set the target to the value that has waited for the dead time."""
        if not self.queue:
            self.take()
        self._values[self._target] = self.queue[0]
