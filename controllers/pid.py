"""`pid`: one PID for each actuator, with anti-windup and a filtered derivative."""

from collections.abc import Callable, Mapping
from math import inf, sqrt
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from orchestrator import Controller, InputError, Law, Sample, Task, suggest

Gain = Annotated[float, Field(allow_inf_nan=False)]
IntegralTime = Annotated[float, Field(gt=0)]
DerivativeTime = Annotated[float, Field(ge=0, allow_inf_nan=False)]

Memory = tuple[Any, Any, Any, Any]
"""The integral term, the derivative term, the last measurement, and 1 until the first sample."""


class Channel(NamedTuple):
    """One actuator's coefficients, per sample."""

    kp: float
    integral_gain: float
    unwinding: float
    """The share of the gap between wanted and applied move that leaves the integral term."""
    derivative_gain: float
    derivative_decay: float
    low: float
    high: float
    max_move: float


def advance(
    channel: Channel, memory: Memory, y: Any, setpoint: Any, last: Any, clip: Callable[..., Any]
) -> tuple[Memory, Any]:
    """Return the next memory and the move. It takes floats, or symbols to generate C from."""
    kp, integral_gain, unwinding, derivative_gain, derivative_decay, low, high, most = channel
    integral, derivative, previous, first = memory
    error = setpoint - y
    proportional = kp * error
    if integral_gain:  # no bump: the integral term takes up the first proportional one
        integral -= first * proportional
    if derivative_gain:
        derivative = derivative_decay * derivative - (1 - first) * derivative_gain * (y - previous)
    wanted = proportional + integral + derivative
    move = clip(wanted if most == inf else clip(wanted, last - most, last + most), low, high)
    integral += integral_gain * error + unwinding * (move - wanted)
    return (integral, derivative, y, 0.0), move


def _clip(value: float, low: float, high: float) -> float:
    return low if value < low else high if value > high else value


class PID(Controller):
    """u = kp (e + integral of e / ti - td y'), starting from the actuator's start value.

    The i-th actuator controls the i-th measurement that has a setpoint, or the one that `pairing`
    names. `kp`, `ti` and `td` are numbers, or tables keyed by actuator. Without `ti` there is no
    integral term. The derivative is filtered with the time constant `td / derivative_filter`.
    """

    def __init__(
        self,
        task: Task,
        *,
        kp: Gain | dict[str, Gain] = 1.0,
        ti: IntegralTime | dict[str, IntegralTime] = inf,
        td: DerivativeTime | dict[str, DerivativeTime] = 0.0,
        derivative_filter: Annotated[float, Field(gt=0, allow_inf_nan=False)] = 10.0,
        pairing: dict[str, str] | None = None,
    ) -> None:
        self._task = task
        self._measured = _paired(task, pairing)
        tunings = zip(
            _each(task, "kp", kp, None),
            _each(task, "ti", ti, inf),
            _each(task, "td", td, 0.0),
            strict=True,
        )
        self._channels = [
            _channel(task, index, *tuning, derivative_filter)
            for index, tuning in enumerate(tunings)
        ]
        self._memories: list[Memory] = [(start, 0.0, 0.0, 1.0) for start in task.u_start.tolist()]
        self._wires = list(
            zip(range(len(task.actuate)), self._measured, self._channels, strict=True)
        )

    def step(self, sample: Sample) -> list[float]:
        y, setpoint, moves = sample.y.tolist(), sample.setpoint.tolist(), sample.u.tolist()
        memories = self._memories
        for index, at, channel in self._wires:
            if y[at] == y[at]:  # a missing measurement holds the move
                memories[index], moves[index] = advance(
                    channel, memories[index], y[at], setpoint[at], moves[index], _clip
                )
        return moves

    def law(self) -> Law:
        from casadi import SX, Function, fmax, fmin, if_else, vertcat, vertsplit

        def clip(value: SX, low: SX, high: SX) -> SX:
            return fmin(fmax(value, low), high)

        memory, u = SX.sym("memory", 4 * len(self._wires)), SX.sym("u", len(self._wires))
        y, setpoint = (SX.sym(name, len(self._task.measure)) for name in ("y", "setpoint"))
        memories, moves = [], []
        for index, at, channel in self._wires:
            old = memory[4 * index : 4 * index + 4]
            new, move = advance(channel, tuple(vertsplit(old)), y[at], setpoint[at], u[index], clip)
            memories.append(if_else(y[at] > -inf, vertcat(*new), old))
            moves.append(if_else(y[at] > -inf, move, u[index]))
        arguments = [memory, SX.sym("time"), y, setpoint, u]
        step = Function("pid", arguments, [vertcat(*memories), vertcat(*moves), SX(0)])
        return Law(step, np.ravel(self._memories))


def _channel(task: Task, index: int, kp: float, ti: float, td: float, ratio: float) -> Channel:
    period = task.period
    tracking_time = sqrt(ti * td) if td else ti
    lag = td / ratio
    limits = (float(each[index]) for each in (task.u_min, task.u_max, task.max_move))
    return Channel(
        kp,
        kp * period / ti,
        min(1.0, period / tracking_time),
        kp * td / (lag + period),
        lag / (lag + period),
        *limits,
    )


def _paired(task: Task, pairing: Mapping[str, str] | None) -> list[int]:
    """Return the index of each actuator's measurement."""
    if pairing is None:
        if len(task.controlled) != len(task.actuate):
            raise InputError(
                f"pid needs one setpoint for each actuator, and the loop has "
                f"{len(task.controlled)} for {len(task.actuate)}.",
                fix='Change the setpoints, or add pairing = { "actuator" = "measurement" }.',
            )
        pairing = dict(zip(task.actuate, task.controlled, strict=True))
    names = _each(task, "pairing", pairing, None)
    for name in names:
        if name not in task.controlled:
            raise InputError(
                f'"{name}" is no measurement with a setpoint.',
                place="pairing",
                fix=suggest(name, task.controlled),
            )
    return [task.measure.index(name) for name in names]


def _each(task: Task, option: str, given: Any, default: Any) -> list[Any]:
    """Return an option's value for each actuator."""
    if not isinstance(given, Mapping):
        return [given] * len(task.actuate)
    for name in given:
        if name not in task.actuate:
            raise InputError(
                f'"{name}" is not an actuator of the loop.',
                place=option,
                fix=suggest(name, task.actuate),
            )
    for name in task.actuate:
        if name not in given and default is None:
            raise InputError(f'the actuator "{name}" is missing.', place=option, fix="Add it.")
    return [given.get(name, default) for name in task.actuate]
