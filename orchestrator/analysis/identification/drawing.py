"""The figures of an identification."""

from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from orchestrator.analysis.identification.fitting import simulated
from orchestrator.analysis.identification.outcome import Identification
from orchestrator.results.figures import COLOURS, GREY, INK, Sheet, styled
from orchestrator.results.text import printable

_PANELS = 5
"""At most this many inputs, and this many outputs, are drawn."""


def responses_figure(found: Identification) -> Figure:
    """Return a grid of the responses to a unit step, with outputs down and inputs across."""
    inputs, outputs = found.stepped[:_PANELS], list(found.noise)[:_PANELS]
    with styled():
        size = (max(8, 4.8 * len(inputs)), 1.2 + 2.6 * len(outputs))
        figure = Sheet(figsize=size, layout="constrained")
        figure.suptitle(printable(f"{found.title}: step responses (dots) and fitted lags (lines)"))
        grid = figure.subplots(len(outputs), len(inputs), sharex="col", squeeze=False)
        for row, output in zip(grid, outputs, strict=True):
            for axes, input in zip(row, inputs, strict=True):
                _responses(axes, found, input, output)
        for axes in grid[0]:
            axes.legend(ncols=2, fontsize=8)
        for axes in grid[-1]:
            axes.set_xlabel("time after the step [s]")
    return figure


def hankel_figure(found: Identification) -> Figure:
    """Return the Hankel singular values, with those of the model's states filled in."""
    order = len(found.model.states)
    values = found.singular_values[: max(20, order + 8)]
    values = np.maximum(values, 1e-16 * (values.max(initial=0.0) or 1.0))
    numbers = np.arange(1, len(values) + 1)
    with styled():
        figure = Sheet(figsize=(7, 4), layout="constrained")
        axes = figure.subplots()
        axes.semilogy(numbers[:order], values[:order], "o", color=COLOURS[0], label="in the model")
        axes.semilogy(
            numbers[order:], values[order:], "o", color=GREY, mfc="none", label="left out"
        )
        axes.set(xlabel="state", ylabel="Hankel singular value", title=printable(found.title))
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.yaxis.set_major_formatter("{x:.0e}")
        axes.tick_params(which="minor", labelleft=False)
        axes.margins(0.04)
        axes.legend()
    return figure


def _responses(axes: Axes, found: Identification, input: str, output: str) -> None:
    fits = [fit for fit in found.fits if (fit.input, fit.output) == (input, output)]
    for fit, colour in zip(fits, cycle(COLOURS)):
        axes.plot(fit.times, fit.response, ".", color=colour, markersize=3, alpha=0.5)
        axes.plot(fit.times, fit.lag.response(fit.times), color=colour, label=fit.label, lw=1)
    period = found.model.period or 1.0
    longest = max((fit.times[-1] / period for fit in fits), default=len(found.trials[0].u) / 4)
    steps = np.ones((round(longest) + 1, 1))
    response = simulated(found.model.select([input], [output]), steps)
    axes.plot(period * np.arange(len(steps)), response, "--", color=INK, label="state-space model")
    axes.set_title(printable(f"{input} to {output}"), fontsize=9)
    above, below = (found.units.get(name) or "1" for name in (output, input))
    axes.set_ylabel("" if above == below == "1" else printable(f"{above} per {below}"))
