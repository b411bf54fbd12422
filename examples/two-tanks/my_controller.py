"""A plug-in: the study names it as `my_controller.py:BangBang`."""

from orchestrator import Controller, Sample, Task


class BangBang(Controller):
    """Opens the feed fully below the setpoint's band, and shuts it above."""

    def __init__(self, task: Task, *, band: float = 0.5) -> None:
        self.band = band
        self.level = task.measure.index(task.controlled[0])
        self.low, self.high = task.u_min[0], task.u_max[0]

    def step(self, sample: Sample) -> list[float]:
        error = sample.setpoint[self.level] - sample.y[self.level]
        self.log({"error": error})
        if abs(error) < self.band:
            return [sample.u[0]]
        return [self.high if error > 0 else self.low]
