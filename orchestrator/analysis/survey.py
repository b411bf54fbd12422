"""Everything that `zoh analyze` finds out about a loop."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.field import Field, without_tallies
from orchestrator.analysis.findings import Analysis, Channels, Outline
from orchestrator.analysis.gains import dc_gain, rga
from orchestrator.analysis.linear_model import Array, LinearModel
from orchestrator.analysis.modes import (
    growth,
    poles,
    require_detectable,
    require_stabilisable,
    uncontrollable_modes,
    unobservable_modes,
)
from orchestrator.analysis.steady import listed
from orchestrator.analysis.transmission import zeros
from orchestrator.analysis.window import Window
from orchestrator.analysis.wording import roots_text
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.plugin import Task

MAX_STATES = 500
_SETPOINT_CASES = 12
_WINDOW_STATES = 100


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


def survey(subject: Subject) -> Analysis:
    """Return the analysis of a loop at the steady state of its initial inputs."""
    task = subject.task
    if (count := len(subject.field.states)) > MAX_STATES:
        raise InputError(
            f"the plant has {count:,} states, and the limit for analysis is {MAX_STATES}.",
            fix="Use a coarser model, or `zoh identify`.",
        )
    outputs = [name for name in task.measure if name not in task.disturbances]
    model = _continuous(task.linear.select(outputs=outputs))
    actuated = model.select(task.actuate)
    controlled = [name for name in task.controlled if name in outputs]
    # What lies beyond half the sampling rate in a model from samples is an artefact.
    band = np.inf if task.linear.period == model.period else np.pi / task.period
    tracked = _channels(actuated.select(outputs=controlled), band) if controlled else None
    measured = _channels(actuated, band)
    cases = _setpoint_cases(task, controlled)
    warnings = [
        *_about_the_point(model, task),
        *_about_modes(actuated),
        *_about_zeros(tracked or measured, model),
        *(text for case in cases.items() for text in _about_setpoints(subject, *case)),
    ]
    spans, outline = _window(subject, controlled or outputs, list(cases.values()))
    return Analysis(
        title=subject.title,
        model=model,
        units=dict(task.units),
        poles=poles(model),
        measured=measured,
        controlled=tracked,
        uncontrollable=tuple(uncontrollable_modes(actuated)),
        unobservable=tuple(unobservable_modes(actuated)),
        window=spans,
        outline=outline,
        setpoints=tuple(cases.values()),
        warnings=tuple(dict.fromkeys(warnings)),
    )


def _continuous(model: LinearModel) -> LinearModel:
    """Return the continuous model that gives a discrete one, if there is one to rely on."""
    if model.period is None or not model.states:
        return replace(model, period=None)
    values, vectors = np.linalg.eig(model.a)
    if (abs(values) < 1e-3).any() or (values.real < 0).any() or np.linalg.cond(vectors) > 1e9:
        return model
    moving = np.abs(values - 1) > 1e-10
    rates = np.where(moving, np.log(values + 0j), 0.0) / model.period
    spread = np.where(moving, rates / np.where(moving, values - 1, 1.0), 1 / model.period)
    a, held = ((vectors * each @ np.linalg.inv(vectors)).real for each in (rates, spread))
    return replace(model, a=a, b=held @ model.b, drift=held @ model.drift, period=None)


def _channels(model: LinearModel, band: float) -> Channels:
    roots = zeros(model)
    return Channels(
        model.inputs, model.outputs, dc_gain(model), rga(model), roots[abs(roots) < band]
    )


def _about_the_point(model: LinearModel, task: "Task") -> Iterator[str]:
    if task.linear.period is not None:
        yield (
            "the FMU's equations are hidden, so all figures are estimates from small step "
            "responses, and the window and the setpoints are judged by the linear model."
        )
    if model.drift.any():
        rates = np.abs(model.drift) / np.maximum(np.abs(model.x0), 1e-300 + abs(model.drift))
        moving = [
            n for n, rate in zip(model.states, rates, strict=True) if rate > 1e-9 * max(rates)
        ]
        yield (
            f"no steady state was found for the initial inputs: {', '.join(moving[:6])} would keep "
            "moving. The linear model takes the start value of what cannot rest."
        )


def _about_modes(model: LinearModel) -> Iterator[str]:
    for require in (require_stabilisable, require_detectable):
        try:
            require(model)
        except InputError as error:
            yield f"{error.cause} {error.fix}"


def _about_zeros(channels: Channels, model: LinearModel) -> Iterator[str]:
    if (bad := channels.zeros[growth(model, channels.zeros) > 0]).size:
        path = f"from {', '.join(channels.inputs)} to {', '.join(channels.outputs)}"
        if model.period is not None:
            yield f"{path} there is a zero outside the unit circle, at z = {roots_text(bad)}."
            return
        yield (
            f"{path} there is a right-half-plane zero, at s = {roots_text(bad)}: the plant is "
            "non-minimum phase, and no controller can make it follow much faster than in "
            f"{1 / min(abs(bad)):.3g} s."
        )


def _setpoint_cases(task: "Task", controlled: list[str]) -> dict[float, dict[str, float]]:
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


def _about_setpoints(subject: Subject, time: float, case: Mapping[str, float]) -> Iterator[str]:
    task, window = subject.task, subject.window(time)
    for name, value in case.items():
        if (
            not task.y_min[task.measure.index(name)]
            <= value
            <= task.y_max[task.measure.index(name)]
        ):
            yield f"the setpoint {listed({name: value})} lies beyond that output's own limits."
    if (u := window.needed(case)) is not None and window.admits(u):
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


def _window(
    subject: Subject, outputs: list[str], cases: list[dict[str, float]]
) -> tuple[dict[str, tuple[float, float]], Outline | None]:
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
        inputs = [window.needed({first: level}) for level in levels]
        u = np.array([u[0] if u is not None and window.admits(u) else np.nan for u in inputs])
        return Outline(first, task.actuate[0], levels, u, u)
    if len(outputs) == 1:
        return None
    low, high = (
        np.array([window.end(outputs[1], sign, {first: level})[0] for level in levels])
        for sign in (-1, 1)
    )
    return Outline(first, outputs[1], levels, low, high)
