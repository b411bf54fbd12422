"""The options of `pid`, checked and turned into coefficients per sample."""

from collections.abc import Mapping
from math import exp, inf, sqrt
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from orchestrator import InputError, Task, suggest

from .law import Channel, Path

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


def paths_of(task: Task, feedforward: Mapping[str, Any]) -> list[Path]:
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
    for index, table in enumerate(by_actuator(task, "feedforward", feedforward, {})):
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


def paired(task: Task, pairing: Mapping[str, str] | None) -> list[int]:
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
    names = by_actuator(task, "pairing", pairing, ...)
    for name in names:
        if name not in task.controlled:
            raise InputError(
                f'"{name}" is no measurement with a setpoint.',
                place="pairing",
                fix=suggest(name, task.controlled),
            )
    return [task.measure.index(name) for name in names]


def by_actuator(task: Task, option: str, given: Any, default: Any) -> list[Any]:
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
