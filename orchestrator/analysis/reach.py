"""What a loop's actuators can hold: its setpoints, and its operating window."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.field import Field, without_tallies
from orchestrator.analysis.findings import Outline
from orchestrator.analysis.gains import dc_gain
from orchestrator.analysis.linear_model import Array
from orchestrator.analysis.linearisation import tangent
from orchestrator.analysis.steady import listed
from orchestrator.analysis.window import Window
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.plugin import Task

_SETPOINT_CASES = 12
_WINDOW_STATES = 100
_GAIN_CHANGE = 3.0


@dataclass(frozen=True, eq=False)
class Subject:
    """A loop, and its plant's equations with the actuators as the first inputs."""

    title: str
    task: "Task"
    field: Field
    inputs_at: Callable[[float], Mapping[str, float]]
    """The study's input signals at a time, with no noise."""

    def window(self, time: float) -> Window:
        """Return the window of the actuators, with the other inputs held as they are at `time`."""
        m, now = len(self.task.actuate), self.inputs_at(time)
        others = zip(self.field.inputs[m:], self.field.u_start[m:], strict=True)
        held = [now.get(name, start) for name, start in others]
        field = without_tallies(self.field, keep_shown=True)
        return Window(field, np.append(self.task.u_min, held), np.append(self.task.u_max, held))


def setpoint_cases(task: "Task", controlled: list[str]) -> dict[float, dict[str, float]]:
    """Return each set of setpoints by the last time that it holds; of many, the extremes."""
    if not controlled:
        return {}
    samples = max(1, round((task.stop_time - task.start_time) / task.period))
    times = task.start_time + task.period * np.unique(np.linspace(0, samples - 1, 5000).round())
    values = task.setpoints(times)[:, [task.measure.index(name) for name in controlled]]
    rows = sorted({tuple(row): k for k, row in enumerate(values)}.values())
    if len(rows) > _SETPOINT_CASES:
        rows = sorted({*values.argmin(axis=0), *values.argmax(axis=0), len(values) - 1})
    return {float(times[k]): dict(zip(controlled, values[k].tolist(), strict=True)) for k in rows}


def about_setpoints(subject: Subject, time: float, case: Mapping[str, float]) -> Iterator[str]:
    """Yield a warning for each thing that stands in the way of the setpoints at a time."""
    task, window = subject.task, subject.window(time)
    for name, value in case.items():
        if (
            not task.y_min[task.measure.index(name)]
            <= value
            <= task.y_max[task.measure.index(name)]
        ):
            yield f"the setpoint {listed({name: value})} lies beyond that output's own limits."
    x, u = window.needed(case) or (None, None)
    if x is not None and u is not None and window.admits(u):
        yield from _about_the_gain(subject, case, x, u)
        return
    if len(subject.field.states) <= _WINDOW_STATES and window.holds(case):
        return
    head = f"at t = {time:g} the setpoint {listed(case)} is unreachable"
    if u is None:
        yield f"{head}: no steady state was found with it."
        return
    beyond = (
        f"{name} = {value:.6g} ({f'min {low:g}' if value < low else f'max {high:g}'})"
        for name, value, low, high in zip(task.actuate, u, task.u_min, task.u_max, strict=False)
        if not low <= value <= high
    )
    yield f"{head} within the limits: it needs {', '.join(beyond)}."


def _about_the_gain(
    subject: Subject, case: Mapping[str, float], x: Array, u: Array
) -> Iterator[str]:
    """Warn where the plant at a setpoint is far from the model that linear controllers use."""
    task = subject.task
    try:
        there = tangent(subject.field, x, u, steady=True)
    except InputError:
        return
    near, far = (dc_gain(each.select(task.actuate, list(case))) for each in (task.linear, there))
    for name, ours, true in zip(case, near, far, strict=True):
        if np.isfinite([ours, true]).all() and ours.any():
            ratio = true @ ours / (ours @ ours)
            if not 1 / _GAIN_CHANGE < ratio < _GAIN_CHANGE:
                yield (
                    f"at the setpoint {listed(case)} the gain to {name} is {ratio:.3g} times that "
                    "of the linear model. For lqr or mpc, start the inputs nearer to their values "
                    "there."
                )


def window_of(
    subject: Subject, outputs: list[str], cases: list[dict[str, float]]
) -> tuple[dict[str, tuple[float, float]], Outline | None]:
    """Return each output's steady range and the window's outline, if limits set any."""
    task, window = subject.task, subject.window(subject.task.start_time)
    limited = np.isfinite([task.u_min, task.u_max]).any()
    if not (limited and outputs) or len(subject.field.states) > _WINDOW_STATES:
        return {}, None
    spans = {name: window.span(name) for name in outputs}
    # An open end is drawn as far as half again beyond the setpoints and the operating point.
    seen = [task.linear.y0[task.measure.index(outputs[0])], *(case[outputs[0]] for case in cases)]
    margin = (np.abs(seen).max() or 1.0) / 2
    view = (min(seen) - margin, max(seen) + margin)
    low, high = np.where(np.isnan(spans[outputs[0]]), view, spans[outputs[0]])
    shares = np.linspace(1e-4, 1 - 1e-4, 25)  # at its very ends the window is a single point
    return spans, _outline(window, task, outputs, low + shares * (high - low))


def _outline(window: Window, task: "Task", outputs: list[str], levels: Array) -> Outline | None:
    """Return the second output's range, or the one actuator's value, at levels of the first."""
    first = outputs[0]
    if len(task.actuate) == 1:
        points = [window.needed({first: level}) for level in levels]
        u = np.array([at[1][0] if at and window.admits(at[1]) else np.nan for at in points])
        return Outline(first, task.actuate[0], levels, u, u)
    if len(outputs) == 1:
        return None
    low, high = (
        np.array([window.end(outputs[1], sign, {first: level})[0] for level in levels])
        for sign in (-1, 1)
    )
    return Outline(first, outputs[1], levels, low, high)
