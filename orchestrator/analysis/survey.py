"""Everything that `zoh analyze` finds out about a loop."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.findings import Analysis, Channels
from orchestrator.analysis.gains import dc_gain, rga
from orchestrator.analysis.linear_model import LinearModel
from orchestrator.analysis.modes import (
    growth,
    poles,
    require_detectable,
    require_stabilisable,
    uncontrollable_modes,
    unobservable_modes,
)
from orchestrator.analysis.reach import Subject, about_setpoints, setpoint_cases, window_of
from orchestrator.analysis.transmission import zeros
from orchestrator.analysis.wording import roots_text
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.plugin import Task


def survey(subject: Subject) -> Analysis:
    """Return the analysis of a loop at the steady state of its initial inputs."""
    task = subject.task
    outputs = [name for name in task.measure if name not in task.disturbances]
    model = _continuous(task.linear.select(outputs=outputs))
    actuated = model.select(task.actuate)
    controlled = [name for name in task.controlled if name in outputs]
    # What lies beyond half the sampling rate in a model from samples is an artefact.
    band = np.inf if task.linear.period == model.period else np.pi / task.period
    tracked = _channels(actuated.select(outputs=controlled), band) if controlled else None
    measured = _channels(actuated, band)
    cases = setpoint_cases(task, controlled)
    warnings = [
        *_about_the_point(model, task),
        *_about_modes(actuated),
        *_about_zeros(tracked or measured, model),
        *(text for case in cases.items() for text in about_setpoints(subject, *case)),
    ]
    spans, outline = window_of(subject, controlled or outputs, list(cases.values()))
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
    for require, by in ((require_stabilisable, model.inputs), (require_detectable, model.outputs)):
        try:
            if by:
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
