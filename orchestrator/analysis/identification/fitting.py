"""From tests to lags, noise levels and a state-space model."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.analysis.identification.lags import Lag, fit_lag
from orchestrator.analysis.identification.markov import System
from orchestrator.analysis.identification.realisation import Realisation, realise
from orchestrator.analysis.identification.records import Step, Trial, pooled
from orchestrator.analysis.linear_model import Array, LinearModel

_FEWEST_ROWS = 8
_STEPS_PER_INPUT = 12


@dataclass(frozen=True, eq=False)
class StepFit:
    """One output's response to one step, divided by the step's size, and the lag that fits it."""

    input: str
    output: str
    level: float
    """The input before the step."""
    size: float
    lag: Lag
    noise: float
    """The standard deviation of the residual's white part, in the output's unit."""
    misfit: float
    """The rest of the residual, as a share of the response."""
    times: Array
    response: Array

    @property
    def label(self) -> str:
        """The step's size: in percent, unless the input was zero."""
        if abs(self.level) * 100 < abs(self.size):
            return f"{self.size:+.3g}"
        return f"{100 * self.size / abs(self.level):+.3g} %"


def state_space(
    trials: Sequence[Trial],
    names: tuple[Sequence[str], Sequence[str]],
    period: float,
    *,
    free: Array | None = None,
    order: int | None = None,
    precision: float,
) -> tuple[LinearModel, Realisation]:
    """Return the model of tests with these inputs and outputs, around the first one's start.

    `free` is how the outputs move with no input changed, in a plant that is not at rest.
    """
    (inputs, outputs), first, used = names, trials[0], pooled(trials)
    m = len(inputs)
    if free is not None:
        # The drift acts as one more input would, stepped from 0 to 1.
        used = [Trial(np.pad(trial.u, ((0, 0), (0, 1))), trial.y) for trial in used]
        y = np.pad(free - free[0], ((first.quiet, 0), (0, 0)))[: len(first.y)]
        used.append(Trial(np.outer(np.arange(len(y)) >= first.quiet, np.eye(m + 1)[m]), y))
    found = realise(used, order, precision)
    a, b, c, d = found.system
    u0 = first.u[: first.quiet].mean(axis=0)
    same = [trial for trial in trials if np.array_equal(trial.u[0], first.u[0])]
    model = LinearModel(
        a=a,
        b=b[:, :m],
        c=c,
        d=d[:, :m],
        states=tuple(f"x{i + 1}" for i in range(len(a))),
        inputs=tuple(inputs),
        outputs=tuple(outputs),
        x0=np.zeros(len(a)),
        u0=np.where(np.ptp(first.u[: first.quiet], axis=0) > 0, u0, first.u[0]),
        y0=np.vstack([trial.y[: trial.quiet] for trial in same]).mean(axis=0),
        drift=b[:, m:].sum(axis=1),
        period=period,
    )
    return model, found


def step_fits(trials: Sequence[Trial], model: LinearModel, period: float) -> Iterator[StepFit]:
    """Yield a fit for each output and each step that is held long enough."""
    for input in range(len(model.inputs)):
        steps = [
            (trial, step)
            for trial in trials
            for step in trial.steps
            if step.input == input and step.end - step.first >= _FEWEST_ROWS
        ]
        holds = sorted((step.end - step.first for _, step in steps), reverse=True)
        longest = [e for e in steps if e[1].end - e[1].first >= holds[:_STEPS_PER_INPUT][-1]]
        for output in range(len(model.outputs)):
            for trial, step in longest[:_STEPS_PER_INPUT]:
                yield _step_fit(trial, step, output, model, period)


def simulated(model: LinearModel, u: Array) -> Array:
    """Return a discrete model's outputs from rest, in deviations."""
    return System(model.a, model.b, model.c, model.d).outputs(u)


def _step_fit(trial: Trial, step: Step, output: int, model: LinearModel, period: float) -> StepFit:
    y, start = trial.y[: step.end, output], step.previous
    if step.previous:  # the model says what is still to come of the earlier changes
        earlier = trial.deviations().u[: step.end].copy()
        earlier[step.first :] = earlier[step.first - 1]
        y = y - simulated(model, earlier)[:, output]
        start = step.first - max(1, (step.first - step.previous) // 5)
    start = max(start, 2 * step.first - step.end)
    times = period * np.arange(start - step.first, step.end - step.first, dtype=float)
    response = y[start:] / step.size
    lag, errors = fit_lag(times, response, negligible=1e-7 * np.abs(response).max())
    white = np.mean(np.diff(errors, 2) ** 2) / 6
    fitted = lag.response(times)
    # What noise alone leaves between two estimates of one variance is no misfit.
    beyond = max(np.mean(errors**2) - white * (1 + 3 / np.sqrt(len(errors))), 0.0)
    size = max(np.ptp(fitted), np.sqrt(beyond), 1e-5 * np.abs(response).max(), 1e-300)
    return StepFit(
        input=model.inputs[step.input],
        output=model.outputs[output],
        level=float(trial.u[step.previous : step.first, step.input].mean()),
        size=step.size,
        lag=lag,
        noise=float(abs(step.size) * np.sqrt(white)),
        misfit=float(np.sqrt(beyond) / size),
        times=times,
        response=fitted + errors,
    )
