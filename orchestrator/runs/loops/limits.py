"""A loop's limits: those that it states, that vary in time, and that its actuators declare."""

from dataclasses import dataclass
from math import inf

import numpy as np

from orchestrator.errors import InputError, located
from orchestrator.fmi import Port
from orchestrator.plugin import Vector
from orchestrator.plugin.outlook import Course
from orchestrator.runs.building.wiring import Wiring
from orchestrator.study.schema import SignalSpec
from orchestrator.study.task_schema import LimitSpec

_UNLIMITED = {"Real": 1e15, "Integer": 2**31 - 1}
"""From these sizes on, a declared limit is a tool's way to write "none"."""
_MOST_PROBES = 1_000_000


@dataclass(frozen=True)
class Range:
    """The limits of one variable. Where one varies, its number is its loosest value."""

    low: float
    high: float
    max_move: float
    minimum: Course | None
    maximum: Course | None


def range_of(wiring: Wiring, loop: str, name: str) -> Range:
    """Return the limits of a variable, or of a setpoint that the loop drives."""
    study = wiring.document.spec
    spec, is_actuator = study.loops[loop], name in study.loops[loop].actuate
    stated, driven = spec.limits.get(name) or LimitSpec(), study.driven_setpoint(name)
    port = wiring.port(driven[1] if driven else name)
    is_whole = is_actuator and not driven and port.type != "Real"
    declared = _declared(port) if is_actuator else (-inf, inf)
    with located(f"loops.{loop}.limits.{name}"):
        sides = [
            _side(wiring, getattr(stated, key), key, own, is_whole)
            for key, own in zip(("min", "max"), declared, strict=True)
        ]
        if port.type == "Boolean" and is_whole:
            sides = [_within(side, 0.0, 1.0) for side in sides]
        times = _probes(wiring) if any(map(callable, sides)) else np.array([wiring.grid.start])
        low, high = (side(times) if callable(side) else np.full(len(times), side) for side in sides)
        for at in np.flatnonzero(low > high)[:1]:
            when = f"at t = {times[at]:.10g}, " * (len(times) > 1)
            raise InputError(
                f"{when}min ({low[at]:g}) is above max ({high[at]:g}).",
                fix="Widen the range. An actuator keeps to what its model declares on a side that "
                "the loop leaves open, and to whole numbers unless it is Real.",
            )
        if is_whole and stated.max_move < 1:
            raise InputError(
                f"a max_move of {stated.max_move:g} would never let this {port.type} change.",
                fix="Make it 1 or more.",
            )
    most = float(np.floor(stated.max_move)) if is_whole else stated.max_move
    minimum, maximum = (side if callable(side) else None for side in sides)
    return Range(float(low.min()), float(high.max()), most, minimum, maximum)


def _declared(port: Port) -> tuple[float, float]:
    if port.choices:
        numbers = [number for _, number in port.choices]
        return max(port.minimum, min(numbers)), min(port.maximum, max(numbers))
    largest = _UNLIMITED.get(port.type, inf)
    low, high = port.minimum, port.maximum
    return low if low > -largest else -inf, high if high < largest else inf


def _side(
    wiring: Wiring, given: float | str | SignalSpec, key: str, declared: float, is_whole: bool
) -> float | Course:
    spec = wiring.document.spec.signals[given] if isinstance(given, str) else given
    if isinstance(spec, SignalSpec) and spec.value is not None:
        spec = spec.value
    inward = np.ceil if key == "min" else np.floor
    if not isinstance(spec, SignalSpec):
        value = spec if np.isfinite(spec) else declared
        return float(inward(value)) + 0.0 if is_whole else value
    with located(key):
        course = wiring.signal(spec, None).at
    return (lambda times: inward(course(times)) + 0.0) if is_whole else course


def _within(side: float | Course, low: float, high: float) -> float | Course:
    if callable(side):
        return lambda times: np.clip(side(times), low, high)
    return min(max(side, low), high)


def _probes(wiring: Wiring) -> Vector:
    """Return the run's instants, or an even choice of them."""
    grid = wiring.grid
    return grid.times(np.arange(0, grid.steps + 1, grid.steps // _MOST_PROBES + 1))
