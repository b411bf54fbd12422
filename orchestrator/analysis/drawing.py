"""The figure of an analysis."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from orchestrator.analysis.findings import Analysis, Outline
from orchestrator.analysis.wording import with_unit
from orchestrator.results.figures import COLOURS, GREY, INK, RED, Sheet, styled
from orchestrator.results.text import printable


def analysis_figure(analysis: Analysis) -> Figure:
    """Return the operating window, where limits set one, beside the poles and zeros."""
    with styled():
        figure = Sheet(figsize=(10 if analysis.window else 6, 4.6), layout="constrained")
        figure.suptitle(printable(analysis.title))
        *window, plane = figure.subplots(1, 2 if analysis.window else 1, squeeze=False)[0]
        _roots(plane, analysis)
        for axes in window:
            if analysis.outline is None:
                _span(axes, analysis)
            else:
                _region(axes, analysis, analysis.outline)
            axes.set_title("Operating window")
            axes.margins(0.06)
            axes.legend()
    return figure


def _region(axes: Axes, analysis: Analysis, outline: Outline) -> None:
    names, low, high = (outline.across, outline.up), outline.low, outline.high
    if outline.up in analysis.measured.inputs:
        axes.plot(outline.levels, low, color=COLOURS[0], label="steady states")
        for level in {case[outline.across] for case in analysis.setpoints}:
            axes.axvline(level, color=RED, linestyle="--", linewidth=1)
        if analysis.setpoints:
            axes.plot([], [], "--", color=RED, linewidth=1, label="setpoint")
    else:
        style = {"facecolor": f"{COLOURS[0]}33", "edgecolor": COLOURS[0]}
        axes.fill_between(outline.levels, low, high, label="within the limits", **style)  # type: ignore[arg-type]
        points = np.array([[case[name] for name in names] for case in analysis.setpoints])
        if points.size:
            axes.plot(*points.T, "+", color=RED, markersize=11, label="setpoint")
        if np.isnan(analysis.window[outline.up]).any():
            seen = np.append(points.reshape(-1, 2)[:, 1], analysis.operating_point[outline.up])
            margin = np.abs(seen).max() or 1.0
            axes.set_ylim(seen.min() - margin, seen.max() + margin)
    axes.plot(
        *(analysis.operating_point[n] for n in names), "o", color=INK, label="operating point"
    )
    axes.set(xlabel=with_unit(names[0], analysis.units), ylabel=with_unit(names[1], analysis.units))


def _span(axes: Axes, analysis: Analysis) -> None:
    ((name, ends),) = analysis.window.items()
    here, levels = analysis.operating_point[name], [case[name] for case in analysis.setpoints]
    seen, margin = [here, *levels], abs(here) or 1.0
    drawn = np.where(np.isnan(ends), (min(seen) - margin, max(seen) + margin), ends)
    axes.plot(drawn, [0, 0], color=f"{COLOURS[0]}55", linewidth=12, label="within the limits")
    if levels:
        axes.plot(levels, np.zeros(len(levels)), "+", color=RED, markersize=11, label="setpoint")
    axes.plot(here, 0, "o", color=INK, label="operating point")
    axes.set(xlabel=with_unit(name, analysis.units), yticks=[])


def _roots(axes: Axes, analysis: Analysis) -> None:
    poles, zeros = analysis.poles, (analysis.controlled or analysis.measured).zeros
    if analysis.model.period is None:
        axes.axvline(0, color=GREY, linewidth=1)
        axes.set(xlabel="real part [1/s]", ylabel="imaginary part [rad/s]")
    else:
        circle = np.exp(2j * np.pi * np.linspace(0, 1, 200))
        axes.plot(circle.real, circle.imag, color=GREY, linewidth=1)
        axes.set(xlabel="real part of z", ylabel="imaginary part of z", aspect="equal")
    axes.plot(poles.real, poles.imag, "x", color=COLOURS[0], markersize=8, label="poles")
    if zeros.size:
        axes.plot(zeros.real, zeros.imag, "o", color=RED, fillstyle="none", label="zeros")
    axes.set_title("Poles and zeros")
    axes.margins(0.1)
    axes.legend()
