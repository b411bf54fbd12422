"""A loop seen as a buffer tank, with level and flows as fractions of their ranges."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from math import isfinite
from typing import Any, NamedTuple

import numpy as np
from casadi import fmax, fmin

from orchestrator import InputError, Sample, Task

_LEAK = 1e-3
"""The share of its slope that the level's ramp may lose while the tank fills."""
_CURVATURE = 0.02
_ROUNDING = 1e-9
_SIGMAS = 4


class Scale(NamedTuple):
    """The values, in the user's unit, that stand for the fractions 0 and 1."""

    zero: float
    one: float

    def fraction(self, value: Any) -> Any:
        return (value - self.zero) / (self.one - self.zero)

    def value(self, fraction: Any) -> Any:
        return self.zero + fraction * (self.one - self.zero)


@dataclass(frozen=True)
class BufferTank:
    """In fractions, each sample adds `gain * (inlet - outlet)` to the level.

    Equal fractions of inlet and outlet balance. Where the actuator fills the tank and the measured
    flow drains it, the level's scale runs downwards.
    """

    task: Task
    level: Scale
    inlet: Scale
    outlet: Scale
    gain: float

    @classmethod
    def of(cls, task: Task) -> "BufferTank":
        """Return the tank of a loop, or refuse a loop that has none."""
        _require_level_inlet_and_outlet(task)
        by_outlet, by_inlet, drift = _slopes(task)
        model = task.linear

        def balancing(inlet: float) -> float:
            return float(model.u0[0] - (drift + by_inlet * (inlet - model.u0[1])) / by_outlet)

        inlet = Scale(*sorted((float(task.y_min[1]), float(task.y_max[1])), key=balancing))
        outlet = Scale(*map(balancing, inlet))
        level = Scale(*sorted((float(task.y_min[0]), float(task.y_max[0])), reverse=by_outlet > 0))
        gain = -by_outlet * (outlet.one - outlet.zero) / (level.one - level.zero)
        _require_an_integrator(task, gain)
        return cls(task, level, inlet, outlet, gain)

    @property
    def outlet_limits(self) -> tuple[float, float]:
        """As fractions."""
        return self.outlet.fraction(self.task.u_min[0]), self.outlet.fraction(self.task.u_max[0])

    def fractions(self, y: Any, u: Any) -> tuple[Any, Any, Any]:
        """Return the level, the inlet and the outlet of a sample."""
        return self.level.fraction(y[0]), self.inlet.fraction(y[1]), self.outlet.fraction(u[0])

    def reserves(self, inlet: Any) -> tuple[Any, Any]:
        """Return the lowest and highest inlet to be ready for before the next sample.

        That is its whole range, unless one period is enough to fill the tank.
        """
        share = min(1.0, 1 / self.gain)
        return fmin(inlet, inlet - share * inlet), fmax(inlet, inlet + share * (1 - inlet))

    def safe_move(self, wanted: Any, level: Any, inlet: Any) -> Any:
        """Return the nearest move that keeps the level within limits, in the user's unit."""
        lowest, highest = self.reserves(inlet)
        outlet = fmin(fmax(wanted, highest - (1 - level) / self.gain), lowest + level / self.gain)
        return fmin(fmax(self.outlet.value(outlet), self.task.u_min[0]), self.task.u_max[0])

    def doubts(self) -> Iterator[str]:
        """Yield the reasons, known before the run, why the level may leave its limits."""
        low, high = self.outlet_limits
        if low > _ROUNDING or high < 1 - _ROUNDING:
            yield (
                f"{self.task.actuate[0]} would need the range {self.outlet.zero:g} to "
                f"{self.outlet.one:g} to balance every inlet flow, and its limits are narrower. "
                "The level may leave its limits."
            )
        if (error := _model_error(self)) > _CURVATURE:
            yield (
                f"the tank is not linear: over the ranges of level and flow, the level's rate is "
                f"off the linear model's by up to {error:.0%}. The level may leave its limits."
            )

    def alarms(self, sample: Sample) -> Iterator[str]:
        """Yield what is amiss at a sample, in words that are the same each time."""
        sequels = ("", " The controller does its best, but the level may leave its limits.")
        task = self.task
        for index, value in enumerate(sample.y.tolist()):
            name, low, high = task.measure[index], task.y_min[index], task.y_max[index]
            slack = _SIGMAS * task.noise[index] + _ROUNDING * (high - low)
            if not isfinite(value):
                yield f"a measurement of {name} was missing, and the outlet was held."
            elif not low - slack <= value <= high + slack:
                yield f"{name} went beyond its stated range, {low:g} to {high:g}.{sequels[index]}"


def _require_level_inlet_and_outlet(task: Task) -> None:
    if len(task.measure) != 2 or len(task.actuate) != 1 or task.disturbances != task.measure[1:]:
        raise InputError(
            "averaging level control measures the level and then the inlet flow, which is a plant "
            f"input, and sets the outlet flow. This loop measures {', '.join(task.measure)} and "
            f"sets {', '.join(task.actuate)}.",
            fix='Write measure = ["LEVEL", "INLET"] and actuate = ["OUTLET"].',
        )
    lows, highs = (*task.y_min, *task.u_min), (*task.y_max, *task.u_max)
    for name, low, high in zip((*task.measure, *task.actuate), lows, highs, strict=True):
        if not (isfinite(high - low) and low < high):
            raise InputError(
                f'averaging level control needs the range of "{name}".',
                fix=f'Add "{name}" = {{ min = ..., max = ... }} to the loop\'s limits.',
            )


def _sampled(task: Task) -> Any:
    return task.linear if task.linear.period else task.linear.discretise(task.period)


def _slopes(task: Task) -> tuple[float, float, float]:
    """Return the level's change in one sample: for a unit of outlet, of inlet, and at neither."""
    model = _sampled(task)
    slopes = model.c[0] @ model.b
    for name, slope, direct in zip(model.inputs, slopes, model.d[0], strict=True):
        if abs(direct) > _LEAK * abs(slope):
            raise _no_integrator(task, f"it jumps when {name} does")
        if slope == 0:
            raise _no_integrator(task, f"{name} does not move it")
    return float(slopes[0]), float(slopes[1]), float(model.c[0] @ model.drift)


def _require_an_integrator(task: Task, gain: float) -> None:
    """After a step in either flow, the level must rise by the same amount at every sample."""
    model = _sampled(task)
    first, response = model.c[0] @ model.b, model.b
    for samples in range(1, min(len(model.a), 50) + 1):
        response = model.a @ response
        for name, ratio in zip(model.inputs, model.c[0] @ response / first, strict=True):
            if abs(ratio - 1) > max(_LEAK * min(1.0, gain * samples), _ROUNDING):
                bend = (
                    "levels off, as in a tank that drains by itself" if ratio < 1 else "speeds up"
                )
                raise _no_integrator(
                    task,
                    f"after a step in {name} it {bend}, instead of ramping evenly (its slope "
                    f"changes by {abs(ratio - 1):.2%} in {samples * task.period:g} s)",
                )


def _no_integrator(task: Task, reason: str) -> InputError:
    return InputError(
        f"{task.measure[0]} is not an integrator of the flows: {reason}.",
        fix="Averaging level control needs level' = gain * (inlet - outlet). Use pid or mpc here.",
    )


def _model_error(tank: BufferTank) -> float:
    """Return the worst error of the linear model in one sample, as a share of `gain`."""
    from casadi import MX, Function, jtimes

    task, model = tank.task, tank.task.linear
    try:
        plant = task.dynamics
    except InputError:  # an FMU shows no equations
        return 0.0
    x, u = MX.sym("x", len(model.x0)), MX.sym("u", 2)
    level = plant.observe(task.start_time, x, u)[0]
    slope = jtimes(level, x, plant.derivatives(task.start_time, x, u))
    rise = Function("rise", [x, u], [slope * task.period / (tank.level.one - tank.level.zero)])
    upwards = model.b[:, 0] / (model.c[0] @ model.b[:, 0])
    errors = [0.0]
    for height, inlet, outlet in product((0.05, 0.5, 0.95), (0, 0.5, 1), (0, 0.5, 1)):
        state = model.x0 + upwards * (tank.level.value(height) - model.y0[0])
        flows = [tank.outlet.value(outlet), tank.inlet.value(inlet)]
        errors.append(abs(float(rise(state, flows)) / tank.gain - (inlet - outlet)))
    return float(np.nanmax(errors))
