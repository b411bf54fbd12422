"""`kp = "auto"`: gains from the nominal plant, by the SIMC rule."""

from collections.abc import Mapping
from math import inf
from typing import Any

import numpy as np

from orchestrator import Controller, Task
from orchestrator.analysis.dead_time import DeadTimes, delayed_linear
from orchestrator.analysis.pid_tuning import MAX_SENSITIVITY, tune_pi

from .law import Channel
from .options import Tuning


def tuned(
    controller: Controller, task: Task, measured: list[int], tunings: list[Tuning]
) -> list[Tuning]:
    """Return the tunings with numbers for "auto", and put those in the results."""

    plant = task.extended.linear.select(task.actuate, [task.measure[i] for i in measured])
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
        controller.log({f"kp.{name}": float(tuning.kp), f"ti.{name}": tuning.ti or inf})
        lines += [
            f"# {name}: lag {curve.lag:.4g} s, dead time {curve.dead_time:.4g} s, "
            f"closed_loop_time {each.closed_loop_time:.4g} s",
            f'kp."{name}" = {tuning.kp:.6g}\nti."{name}" = {tuning.ti:.6g}',
        ]
    controller.attach(f"{task.name}-gains.toml", "\n".join(lines) + "\n")
    if peak > MAX_SENSITIVITY:
        controller.warn(
            f"the tuned loop has a peak sensitivity of {peak:.3g}, so it rings and has little "
            "margin. Raise closed_loop_time, or use mpc."
        )
    return filled(chosen)


def _realised(channel: Channel) -> tuple[Any, Any, Any, Any]:
    """Return the matrices a, b, c, d of a channel from the error to the move, with no limits."""
    gain, decay = channel.derivative_gain, channel.derivative_decay
    a = np.diag([float(bool(channel.integral_gain)), decay])
    b = np.array([[channel.integral_gain], [gain * (decay - 1)]])
    return a, b, np.ones((1, 2)), np.array([[channel.kp + gain]])
