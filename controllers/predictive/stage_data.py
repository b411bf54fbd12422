"""What each stage of a plan is given: from the present estimate, and from the schedule."""

import casadi as ca
import numpy as np
from casadi import SX

from ..sampled import SampledPlant
from ..sampled.sizes import Array
from ..symbolic import Constants, Layout
from .prediction import Reading
from .schedule import Schedule
from .tuning import OutputLimit


class StageData:
    """The expressions that make a stage's data, and the symbols that stand for it in the terms.

    Attributes:
        present: Symbols for the time, an estimator's four results, the setpoints, and the
            covariance of the parameters that are being learnt.
        known: Symbols for the stage's number, and the schedule's rows for the present sample, the
            stage's start and its end.
        values: The stage's data, in `present` and `known`.
        first_state: The state that the plan starts from, in `present` and in the plant's units.
        start: That and then the drift, in the problem's units.
        symbols: A symbol for each of `values`; `parts` has them by name.
    """

    def __init__(
        self,
        schedule: Schedule,
        reading: Reading,
        estimated: SampledPlant,
        units: Array,
        number: Constants,
    ) -> None:
        self._task = task = schedule.task
        measured, nu, width = len(task.measure), len(task.actuate), schedule.layout.size
        self.present_layout = Layout(
            time=1,
            state=len(estimated.x_start),
            drift=len(estimated.x_start),
            offset=measured,
            disturbances=len(task.disturbances),
            setpoints=measured,
            covariance=(len(estimated.learnt.names),) * 2,
        )
        self.present = SX.sym("present", self.present_layout.size)
        self.known = SX.sym("known", 1 + 3 * width)
        present, stage = self.present_layout.split(self.present), self.known[0]
        rows = ca.vertsplit(self.known, [0, 1, 1 + width, 1 + 2 * width, 1 + 3 * width])[1:]
        now, start, end = map(schedule.layout.split, rows)

        setpoints = present["setpoints"][[task.measure.index(name) for name in task.controlled], 0]
        if schedule.preview:
            setpoints = setpoints + (end["setpoints"] - now["setpoints"])
        disturbances = SX(present["disturbances"])
        for column, name in enumerate(task.forecast):
            index = task.disturbances.index(name)
            disturbances[index] = ca.if_else(stage, start["forecasts"][column], disturbances[index])
        lower, upper = number(task.u_min), number(task.u_max)
        for column, name in enumerate(task.varying_limits):
            if name in task.actuate:
                index = task.actuate.index(name)
                lower[index], upper[index] = start["minima"][column], start["maxima"][column]
        parts = {
            "time": present["time"] + stage * task.period,
            "disturbances": disturbances,
            "lower": lower * number(1 / units[:nu]),
            "upper": upper * number(1 / units[:nu]),
            "offset": present["offset"],
            "setpoints": setpoints,
            "signals": start["signals"],
            "final_signals": end["signals"],
            "start": ca.vertcat(start["minima"], start["maxima"]),
            "end": ca.vertcat(end["minima"], end["maxima"]),
        }
        self.layout = Layout(**{name: part.numel() for name, part in parts.items()})
        self.values = ca.vertcat(*parts.values())
        self.symbols = SX.sym("data", self.layout.size)
        self.parts = self.layout.split(self.symbols)

        self.first_state = reading.start(present["state"], present["covariance"])
        first = ca.vertcat(self.first_state, reading.embed(present["drift"]))
        self.start = first * number(np.tile(1 / units[nu:], 2))
        self._embedding = ca.jacobian(reading.embed(present["drift"]), present["drift"])

    def in_estimated_states(self, change: SX) -> SX:
        """Return the part of a change in the predicted state that the estimated one has too."""
        return self._embedding.T @ change

    def limits(self, limit: OutputLimit, when: str) -> tuple[SX | float, SX | float]:
        """Return an output's lower and upper limit at a stage's "start" or "end"."""
        varying, name = self._task.varying_limits, self._task.measure[limit.index]
        if limit.is_layer or name not in varying:
            return limit.minimum, limit.maximum
        column = varying.index(name)
        return self.parts[when][column], self.parts[when][len(varying) + column]
