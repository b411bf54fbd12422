"""`pid`: one PID for each actuator."""

from math import inf
from typing import Any, Literal

import numpy as np

from orchestrator import Controller, Law, Sample, Task

from .law import FLOATS, Arithmetic, Memory, advance, feed
from .options import (
    DerivativeTime,
    Gain,
    IntegralTime,
    LeadLag,
    NotNegative,
    Paths,
    Positive,
    Tuning,
    by_actuator,
    paired,
    paths_of,
)

__all__ = ["PID", "LeadLag"]


class PID(Controller):
    """One PID for each actuator, starting from the actuator's start value.

    The i-th actuator controls the i-th measurement that has a setpoint, or the one that `pairing`
    names. The options but `derivative_filter` and `bumpless` may be tables keyed by actuator.

    - `kp`: actuator units for each unit of error, or "auto" for kp and ti by the SIMC rule, aiming
      at the time constant `closed_loop_time` (seconds).
    - `ti`, `td`: seconds. Without `ti` there is no integral term. The derivative is filtered with
      the time constant `td / derivative_filter`.
    - `setpoint_weight`: the share of a change of setpoint that the proportional term sees.
    - `bumpless`: whether, with `ti`, the first move is the start value whatever the error.
    - `feedforward`: for each measured disturbance, a gain or a `LeadLag`.
    - `hysteresis`: switch between the limits, when the error leaves a band this wide.
    """

    def __init__(
        self,
        task: Task,
        *,
        kp: Gain | Literal["auto"] | dict[str, Gain | Literal["auto"]] = 1.0,
        ti: IntegralTime | dict[str, IntegralTime] | None = None,
        td: DerivativeTime | dict[str, DerivativeTime] = 0.0,
        derivative_filter: Positive = 10.0,
        pairing: dict[str, str] | None = None,
        setpoint_weight: NotNegative | dict[str, NotNegative] = 1.0,
        bumpless: bool = True,
        feedforward: dict[str, Gain | LeadLag | Paths] | None = None,
        hysteresis: NotNegative | dict[str, NotNegative] | None = None,
        closed_loop_time: Positive | dict[str, Positive] | None = None,
    ) -> None:
        self._task, self._measured = task, paired(task, pairing)
        self._paths = paths_of(task, feedforward or {})
        tunings = [
            Tuning._make([*values, derivative_filter, bumpless])
            for values in zip(
                by_actuator(task, "kp", kp, ...),
                by_actuator(task, "ti", ti, None),
                by_actuator(task, "td", td, 0.0),
                by_actuator(task, "setpoint_weight", setpoint_weight, 1.0),
                by_actuator(task, "hysteresis", hysteresis, None),
                by_actuator(task, "closed_loop_time", closed_loop_time, None),
                strict=True,
            )
        ]
        for index, tuning in enumerate(tunings):
            tuning.check(task, index, any(path.actuator == index for path in self._paths))
        if any(tuning.kp == "auto" for tuning in tunings):
            from .automatic import tuned  # it needs CasADi and SciPy, which load slowly

            tunings = tuned(self, task, self._measured, tunings)
        channels = [tuning.channel(task, index) for index, tuning in enumerate(tunings)]
        self._wires = list(zip(range(len(channels)), self._measured, channels, strict=True))
        self._memories: list[Memory] = [(u, 0.0, 0.0, 1.0, 0.0) for u in task.u_start.tolist()]
        self._fed = [(0.0, 0.0, 0.0, 1.0)] * len(self._paths)
        self._ahead = [0.0] * len(channels)
        self._limits = np.transpose([task.u_min, task.u_max]).tolist()
        self._limits_vary = not set(task.actuate).isdisjoint(task.varying_limits)

    def step(self, sample: Sample) -> list[float]:
        y, setpoint, moves = sample.y.tolist(), sample.setpoint.tolist(), sample.u.tolist()
        memories, ahead, limits = self._memories, self._ahead, self._limits
        if self._limits_vary:
            limits = np.vstack(self._task.u_limits(sample.time)).T.tolist()
        if self._paths:
            ahead = ahead.copy()
            for index, path in enumerate(self._paths):
                if (d := y[path.measurement]) == d:
                    self._fed[index] = feed(path, self._fed[index], d)
                ahead[path.actuator] += self._fed[index][0]
        for i, at, channel in self._wires:
            if y[at] == y[at]:  # a missing measurement holds the move
                memories[i], moves[i] = advance(
                    channel,
                    memories[i],
                    y[at],
                    setpoint[at],
                    moves[i],
                    ahead[i],
                    limits[i],
                    FLOATS,
                )
        return moves

    def law(self) -> Law:
        import casadi as ca

        task, count = self._task, len(self._wires)
        symbols = Arithmetic(
            lambda x, low, high: ca.fmin(ca.fmax(x, low), high), ca.if_else, ca.floor
        )
        kind = ca.MX if self._limits_vary else ca.SX
        first = np.append(self._memories, self._fed)
        memory, time, u = kind.sym("memory", len(first)), kind.sym("time"), kind.sym("u", count)
        y, setpoint = (kind.sym(name, len(task.measure)) for name in ("y", "setpoint"))
        limits = _limits_at(task, time) if self._limits_vary else self._limits
        fed, ahead, memories, moves = [], self._ahead.copy(), [], []
        for index, path in enumerate(self._paths):
            old, d = memory[5 * count + 4 * index :][:4], y[path.measurement]
            fed.append(ca.if_else(d > -inf, ca.vertcat(*feed(path, ca.vertsplit(old), d)), old))
            ahead[path.actuator] += fed[-1][0]
        for i, at, channel in self._wires:
            old = memory[5 * i : 5 * i + 5]
            new, move = advance(
                channel, ca.vertsplit(old), y[at], setpoint[at], u[i], ahead[i], limits[i], symbols
            )
            memories.append(ca.if_else(y[at] > -inf, ca.vertcat(*new), old))
            moves.append(ca.if_else(y[at] > -inf, move, symbols.clip(u[i], *limits[i])))
        results = [ca.vertcat(*memories, *fed), ca.vertcat(*moves), kind(0)]
        return Law(ca.Function("pid", [memory, time, y, setpoint, u], results), first)


def _limits_at(task: Task, time: Any) -> list[list[Any]]:
    """Return each actuator's limits at a symbolic time, from a table of their changes."""
    import casadi as ca

    times = task.start_time + task.period * np.arange(
        (task.stop_time - task.start_time) / task.period + 1
    )
    table = np.clip(np.hstack(task.u_limits(times)), -1e300, 1e300)
    changes = np.flatnonzero(np.append(True, np.diff(table, axis=0).any(axis=1)))
    begins = ca.DM(times[changes[1:]] - task.period / 2)
    row, count = ca.sum1(time >= begins), len(task.actuate)
    values = ca.MX(ca.DM(table[changes].ravel())).nz[2 * count * row + ca.DM(range(2 * count))]
    return [[values[index], values[count + index]] for index in range(count)]
