"""Identifies a loop's plant from a campaign of tests."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from orchestrator.analysis.identification.campaign import Campaign
from orchestrator.analysis.identification.fitting import StepFit, simulated, state_space, step_fits
from orchestrator.analysis.identification.outcome import Identification
from orchestrator.analysis.identification.realisation import MAX_ORDER
from orchestrator.analysis.linear_model import LinearModel
from orchestrator.analysis.modes import poles
from orchestrator.errors import InputError

if TYPE_CHECKING:
    from orchestrator.plugin import Task

_PRECISION = 1e-3
_POOR_FIT = 0.1


def check_order(order: int | None) -> None:
    """Refuse an order that no model could have."""
    if order is not None and not 1 <= order <= MAX_ORDER:
        raise InputError(f"it must be between 1 and {MAX_ORDER}, and is {order}.", place="order")


def identification(
    title: str,
    task: "Task",
    campaign: Campaign,
    order: int | None,
    starts: Mapping[str, float],
    sources: Sequence[Path],
) -> Identification:
    """Fit the lags and the state-space model. `starts` are the inputs' initial values."""
    model, found = state_space(
        campaign.trials,
        (campaign.inputs, campaign.outputs),
        task.period,
        free=campaign.free,
        order=order,
        precision=_PRECISION,
    )
    fits = tuple(step_fits(campaign.trials, model, task.period))
    misfit = dict(zip(campaign.outputs, found.misfit.tolist(), strict=True))
    return Identification(
        title=title,
        model=_for_the_loop(model, task, starts),
        fits=fits,
        noise={name: _noise(name, fits, model, campaign) for name in campaign.outputs},
        misfit=misfit,
        singular_values=found.singular_values,
        stepped=campaign.inputs,
        trials=tuple(campaign.trials),
        units=dict(task.units),
        warnings=(*campaign.warnings, *_doubts(model, misfit, fits)),
        sources=(*sources, *campaign.files),
        from_data=bool(campaign.files),
    )


def _noise(name: str, fits: Sequence[StepFit], model: LinearModel, campaign: Campaign) -> float:
    """Return what the lags leave unexplained or, where there are none, what the model does."""
    if own := [fit for fit in fits if fit.output == name]:
        variance = np.median([fit.noise**2 for fit in own])  # a large step's lag may fit badly
    else:
        trials, i = (trial.deviations() for trial in campaign.trials), model.outputs.index(name)
        errors = [np.diff((t.y - simulated(model, t.u))[:, i], 2) for t in trials]
        variance = np.mean(np.concatenate(errors) ** 2) / 6
    return float(np.sqrt(variance) / campaign.noise_kept)


def _for_the_loop(model: LinearModel, task: "Task", starts: Mapping[str, float]) -> LinearModel:
    """Add the disturbances that were not stepped, and the inputs that are measured."""
    idle = tuple(name for name in task.disturbances if name not in model.inputs)
    inputs, u0 = model.inputs + idle, np.append(model.u0, [starts[name] for name in idle])
    b, d = (np.pad(each, ((0, 0), (0, len(idle)))) for each in (model.b, model.d))
    whole = replace(
        model,
        b=b,
        c=np.pad(model.c, ((0, len(inputs)), (0, 0))),
        d=np.vstack([d, np.eye(len(inputs))]),
        inputs=inputs,
        outputs=model.outputs + inputs,
        u0=u0,
        y0=np.append(model.y0, u0),
    )
    return whole.select(
        [name for name in (*task.actuate, *task.disturbances) if name in inputs],
        [name for name in task.measure if name in whole.outputs],
    )


def _doubts(
    model: LinearModel, misfit: Mapping[str, float], fits: Sequence[StepFit]
) -> Iterator[str]:
    if not model.states and not model.d.any():
        yield "no response stands out of the noise, so the model is empty. Use larger steps."
    for name, share in misfit.items():
        if share > _POOR_FIT:
            yield (
                f"the model misses the response of {name} by {share:.0%}: the plant is far from "
                "linear over these steps, or something else moved it."
            )
    if (largest := np.abs(poles(model)).max(initial=0.0)) > 1 + 1e-9:
        yield f"the model is unstable, with a pole at |z| = {largest:.6g}."
    if not fits:
        yield "no lags were fitted: they need steps of one input at a time, each held for a while."
    for fit in fits:
        if not fit.lag.integrating and 1.5 * sum(fit.lag.time_constants).real > fit.times[-1]:
            yield "some steps end long before the response settles, so their gains are uncertain."
            return
