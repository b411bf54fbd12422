"""`pid`: one PID for each actuator, with anti-windup, a filtered derivative and feedforward.

    u = u_start + kp (b r - y + integral of (r - y) / ti - td y') + sum of G_d(s) (d - d_start)

for the setpoint r, its weight b, and a lead-lag G_d for each measured disturbance d.
"""

from collections.abc import Callable, Mapping, Sequence
from math import exp, inf, sqrt
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from orchestrator import Controller, InputError, Law, Sample, Task, suggest

Gain = Annotated[float, Field(allow_inf_nan=False)]
IntegralTime = Annotated[float, Field(gt=0)]
NotNegative = Annotated[float, Field(ge=0, allow_inf_nan=False)]
Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
DerivativeTime = NotNegative


class LeadLag(BaseModel):
    """gain (lead s + 1) / (lag s + 1), with both times in seconds."""

    model_config = ConfigDict(extra="forbid", frozen=True)

    gain: Gain
    lead: NotNegative = 0.0
    lag: NotNegative = 0.0


Paths = dict[str, Gain | LeadLag]
Memory = tuple[Any, Any, Any, Any, Any]
"""The integral term, the derivative term, the last measurement, 1 until the first sample, and
what rounding has withheld from the moves."""


class Arithmetic(NamedTuple):
    """The operations that differ between floats and symbols."""

    clip: Callable[..., Any]
    choose: Callable[..., Any]
    floor: Callable[..., Any]


class Channel(NamedTuple):
    """One actuator's coefficients, per sample."""

    kp: float
    integral_gain: float
    unwinding: float
    """The share of the difference between wanted and applied move that leaves the integral term."""
    derivative_gain: float
    derivative_decay: float
    unweighted: float
    """The gain of the part of the setpoint that the proportional term does not see."""
    bumpless: bool
    is_whole: bool
    hysteresis: float | None
    max_move: float


class Path(NamedTuple):
    """One feedforward path's coefficients, per sample."""

    actuator: int
    measurement: int
    gain: float
    kick: float
    """The gain of what the lag has yet to follow, for the mean over the coming sample."""
    decay: float


def advance(
    channel: Channel,
    memory: Memory,
    y: Any,
    setpoint: Any,
    last: Any,
    ahead: Any,
    limits: Sequence[Any],
    arithmetic: Arithmetic,
) -> tuple[Memory, Any]:
    """Return the next memory and the move. It takes floats, or symbols to generate C from."""
    kp, integral_gain, unwinding, gain, decay, unweighted, bumpless, is_whole, band, most = channel
    integral, derivative, previous, first, withheld = memory
    low, high = limits
    clip, error = arithmetic.clip, setpoint - y
    proportional = kp * error
    if unweighted:  # it acts on changes of the setpoint, which is taken to have been at y
        proportional -= unweighted * setpoint
        integral += first * unweighted * y
    if bumpless:  # the integral term takes up the first proportional one
        integral -= first * (kp - unweighted) * error
    if gain:
        derivative = decay * derivative - (1 - first) * gain * (y - previous)
    wanted = proportional + integral + derivative + ahead
    if band is not None:
        short, choose = error if kp > 0 else -error, arithmetic.choose
        rests = choose(2 * last > low + high, high, low)
        wanted = choose(short > band / 2, high, choose(short < -band / 2, low, rests))
    move = clip(wanted if most == inf else clip(wanted, last - most, last + most), low, high)
    integral += integral_gain * error + unwinding * (move - wanted)
    if is_whole:  # sigma-delta modulation: the moves' running sum follows the unrounded one
        due = move + withheld
        move = clip(arithmetic.floor(due + 0.5), low, high)
        withheld = due - move
    return (integral, derivative, y, 0.0, withheld), move


def feed(path: Path, memory: Sequence[Any], d: Any) -> tuple[Any, Any, Any, Any]:
    """Return a path's next memory: its output, the lag's state, the first reading, and 0."""
    _, lagged, origin, first = memory
    origin += first * d
    behind = d - origin - lagged
    return (
        path.gain * (d - origin) + path.kick * behind,
        d - origin - path.decay * behind,
        origin,
        0.0,
    )


_FLOATS = Arithmetic(
    lambda value, low, high: low if value < low else high if value > high else value,
    lambda condition, then, otherwise: then if condition else otherwise,
    lambda value: value // 1,
)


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
        self._task, self._measured = task, _paired(task, pairing)
        self._paths = _paths(task, feedforward or {})
        tunings = [
            Tuning._make([*values, derivative_filter, bumpless])
            for values in zip(
                _each(task, "kp", kp, ...),
                _each(task, "ti", ti, None),
                _each(task, "td", td, 0.0),
                _each(task, "setpoint_weight", setpoint_weight, 1.0),
                _each(task, "hysteresis", hysteresis, None),
                _each(task, "closed_loop_time", closed_loop_time, None),
                strict=True,
            )
        ]
        for index, tuning in enumerate(tunings):
            tuning.check(task, index, any(path.actuator == index for path in self._paths))
        if any(tuning.kp == "auto" for tuning in tunings):
            tunings = self._tuned(tunings)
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
                    _FLOATS,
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

    def _tuned(self, tunings: list["Tuning"]) -> list["Tuning"]:
        """Return the tunings with numbers for "auto", and put those in the results."""
        from orchestrator.analysis.dead_time import DeadTimes, delayed_linear
        from orchestrator.analysis.pid_tuning import MAX_SENSITIVITY, tune_pi

        task = self._task
        plant = task.extended.linear.select(task.actuate, [task.measure[i] for i in self._measured])
        readings = dict(zip(task.measure, task.y_delay.tolist(), strict=True))
        times = DeadTimes(task.delays, readings, task.plant_delays)
        _, plant = delayed_linear(plant, task.period, times)

        def filled(chosen: Mapping[int, Any]) -> list[Tuning]:
            return [
                it._replace(kp=chosen[i].kp, ti=it.ti or chosen[i].ti) if i in chosen else it
                for i, it in enumerate(tunings)
            ]

        chosen, peak = tune_pi(
            plant,
            {i: it.closed_loop_time for i, it in enumerate(tunings) if it.kp == "auto"},
            lambda gains: [_realised(it.channel(task, i)) for i, it in enumerate(filled(gains))],
        )
        lines = [f"# Tuned by the SIMC rule. The peak sensitivity is {peak:.3g}."]
        for index, each in chosen.items():
            name, tuning, curve = task.actuate[index], filled(chosen)[index], each.curve
            self.log({f"kp.{name}": float(tuning.kp), f"ti.{name}": tuning.ti or inf})
            lines += [
                f"# {name}: lag {curve.lag:.4g} s, dead time {curve.dead_time:.4g} s, "
                f"closed_loop_time {each.closed_loop_time:.4g} s",
                f'kp."{name}" = {tuning.kp:.6g}\nti."{name}" = {tuning.ti:.6g}',
            ]
        self.attach(f"{task.name}-gains.toml", "\n".join(lines) + "\n")
        if peak > MAX_SENSITIVITY:
            self.warn(
                f"the tuned loop has a peak sensitivity of {peak:.3g}, so it rings and has little "
                "margin. Raise closed_loop_time, or use mpc."
            )
        return filled(chosen)


class Tuning(NamedTuple):
    """One actuator's options."""

    kp: Any
    ti: float | None
    td: float
    setpoint_weight: float
    hysteresis: float | None
    closed_loop_time: float | None
    derivative_filter: float
    bumpless: bool

    def check(self, task: Task, index: int, has_feedforward: bool) -> None:
        """Refuse options that would have no effect, or cannot work."""
        name = task.actuate[index]
        if self.closed_loop_time and self.kp != "auto":
            raise InputError('it goes with kp = "auto" only.', place="closed_loop_time")
        if self.hysteresis is None:
            return
        if (
            self.ti
            or self.td
            or self.kp in ("auto", 0)
            or has_feedforward
            or self.setpoint_weight != 1
        ):
            raise InputError(
                f'a switch acts on the error alone, so of the options of "{name}" only the sign '
                "of kp counts.",
                place="hysteresis",
                fix="Remove the others, or remove hysteresis to modulate.",
            )
        if not np.isfinite([task.u_min[index], task.u_max[index]]).all():
            raise InputError(
                f'"{name}" has no two limits to switch between.',
                place="hysteresis",
                fix=f"Give it a min and a max in loops.{task.name}.limits.",
            )

    def channel(self, task: Task, index: int) -> Channel:
        """Return the coefficients at the loop's period."""
        kp, ti, td, period = float(self.kp), self.ti or inf, self.td, task.period
        lag = td / self.derivative_filter
        return Channel(
            kp,
            kp * period / ti,
            min(1.0, period / (sqrt(ti * td) if td else ti)),
            kp * td / (lag + period),
            lag / (lag + period),
            kp * (1 - self.setpoint_weight),
            self.bumpless and ti < inf,
            task.actuate[index] in task.whole,
            self.hysteresis,
            float(task.max_move[index]),
        )


def _realised(channel: Channel) -> tuple[Any, Any, Any, Any]:
    """Return the matrices a, b, c, d of a channel from the error to the move, with no limits."""
    gain, decay = channel.derivative_gain, channel.derivative_decay
    a = np.diag([float(bool(channel.integral_gain)), decay])
    b = np.array([[channel.integral_gain], [gain * (decay - 1)]])
    return a, b, np.ones((1, 2)), np.array([[channel.kp + gain]])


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


def _paths(task: Task, feedforward: Mapping[str, Any]) -> list[Path]:
    """Return the feedforward paths. With several actuators, the table is keyed by those first."""
    if not feedforward.keys() & set(task.actuate):
        if feedforward and len(task.actuate) > 1:
            raise InputError(
                "with several actuators, each needs a table of its own.",
                place="feedforward",
                fix=f'Write {{ "{task.actuate[0]}" = {{ "{next(iter(feedforward))}" = GAIN }} }}.',
            )
        feedforward = {task.actuate[0]: feedforward}
    paths, sensors = [], [name for name in task.measure if name not in task.actuate]
    for index, table in enumerate(_each(task, "feedforward", feedforward, {})):
        for name, given in (
            table.items() if isinstance(table, Mapping) else [(task.actuate[index], 0)]
        ):
            if name not in sensors:
                raise InputError(
                    f'"{name}" is not a disturbance that the loop measures.',
                    place="feedforward",
                    fix=f"{suggest(name, sensors)} Or add it to `measure`.".strip(),
                )
            path = (
                LeadLag(gain=given)
                if isinstance(given, int | float)
                else LeadLag.model_validate(given)
            )
            decay = exp(-task.period / path.lag) if path.lag else 0.0
            kick = path.gain * (path.lead - path.lag) * (1 - decay) / task.period
            paths.append(Path(index, task.measure.index(name), path.gain, kick, decay))
    return paths


def _paired(task: Task, pairing: Mapping[str, str] | None) -> list[int]:
    """Return the index of each actuator's measurement."""
    if pairing is None:
        if len(task.controlled) != len(task.actuate):
            unseen = [name for name in task.extended.controlled if name not in task.measure]
            raise InputError(
                f"pid needs one setpoint for each actuator, and the loop has "
                f"{len(task.controlled)} for {len(task.actuate)}.",
                fix=f'"{unseen[0]}" has no sensor. Measure it, or use mpc, which estimates it.'
                if unseen
                else 'Change the setpoints, or add pairing = { "actuator" = "measurement" }.',
            )
        pairing = dict(zip(task.actuate, task.controlled, strict=True))
    names = _each(task, "pairing", pairing, ...)
    for name in names:
        if name not in task.controlled:
            raise InputError(
                f'"{name}" is no measurement with a setpoint.',
                place="pairing",
                fix=suggest(name, task.controlled),
            )
    return [task.measure.index(name) for name in names]


def _each(task: Task, option: str, given: Any, default: Any) -> list[Any]:
    """Return an option's value for each actuator. With `...` as the default, each needs one."""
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
        if name not in given and default is ...:
            raise InputError(f'the actuator "{name}" is missing.', place=option, fix="Add it.")
    return [given.get(name, default) for name in task.actuate]
