"""The plot of one run, or of several laid over each other."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from orchestrator.results.explorer import Curves, Strip
from orchestrator.results.figures import COLOURS, GREY, INK, RED, Sheet, lay_out, pen, styled
from orchestrator.results.panels import Panel, foremost, panels_of
from orchestrator.results.record import Record
from orchestrator.results.steps import Step, steps_of
from orchestrator.results.text import printable
from orchestrator.results.traces import PART, TARGETS, Trace, is_far, is_idle, traces_of

_SETPOINT: dict[str, Any] = {"color": INK, "linestyle": "--", "linewidth": 1}
_LIMIT: dict[str, Any] = {"color": RED, "linestyle": ":", "linewidth": 1.2}
_MEASURED: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 3, "zorder": 1.5}
_FAILED: dict[str, Any] = {"color": RED, "linestyle": "", "marker": "x", "markersize": 5}
_BAND: dict[str, Any] = {"alpha": 0.2, "linewidth": 0}
_COMMON: dict[str, Any] = {"color": GREY}
_MOST_MARKED = 12


def plot_runs(
    title: str,
    records: Mapping[str, Record],
    figure: Figure | None = None,
    columns: Sequence[str] | None = None,
) -> Figure:
    """Draw runs of one study, keyed by their names in the legend: `columns`, or the foremost."""
    own = {name: panels_of(record, columns) for name, record in records.items()}
    every = list({panel.name: panel for panels in own.values() for panel in panels}.values())
    shown = every if columns else foremost(every)
    if len(shown) < len(every):
        title += f" ({len(shown)} of {len(every)} variables)"
    names = {panel.name for panel in shown}
    traces = {
        name: traces_of(record.rows, [panel for panel in own[name] if panel.name in names])
        for name, record in records.items()
    }
    if not columns and any(record.loops for record in records.values()):
        shown = [panel for panel in shown if not is_idle(panel, _gather(traces, panel))]
    pens = {name: pen(index) for index, name in enumerate(records)}
    labels = [f"{each.name} [{each.unit}]" if each.unit else each.name for each in shown]
    steps = {name: steps_of(record) for name, record in records.items()}
    with styled():
        figure = Sheet() if figure is None else figure
        legend = _legend(pens, shown, [each for run in traces.values() for each in run.values()])
        stack = lay_out(figure, title, labels or [""], "time [s]", legend)
        for axes, panel in zip(stack, shown, strict=False):
            common = _is_common(_gather(traces, panel))
            for name, run in traces.items():
                if panel.name in run:
                    _draw(axes, run[panel.name], panel.is_input, _COMMON if common else pens[name])
            _draw_targets(axes, panel, _gather(traces, panel))
            for index, (name, run) in enumerate(traces.items()):
                if own_steps := [step for step in steps[name] if step.variable == panel.name]:
                    colour, alone = pens[name]["color"], len(traces) == 1
                    _mark(axes, own_steps, run[panel.name], colour, first=not index, alone=alone)
        if not any(traces.values()):
            stack[0].text(0.5, 0.5, "nothing was recorded", ha="center", color=GREY)
    return figure


def plot_curves(
    strips: Sequence[Strip], runs: Sequence[Curves], axis: str, *, logarithmic: bool
) -> Figure:
    """Draw what an explorer of plain curves shows at first."""
    shown = [strip for strip in strips if strip.shown]
    labels = [f"{each.name} [{each.unit}]" if each.unit else each.name for each in shown]
    legend = {run.name: Line2D([], [], **pen(index)) for index, run in enumerate(runs)}
    with styled():
        figure = Sheet()
        for axes, strip in zip(lay_out(figure, "", labels, axis, legend), shown, strict=True):
            for index, run in enumerate(runs):
                curve = run.curves[strip.name]
                axes.plot(curve["time"], curve["value"], **pen(index))
            for limit in strip.limits:
                axes.axhline(limit, **_LIMIT)
            if logarithmic:
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.minorticks_off()
    return figure


def _gather(traces: Mapping[str, Mapping[str, Trace]], panel: Panel) -> list[Trace]:
    return [run[panel.name] for run in traces.values() if panel.name in run]


def _is_common(traces: Sequence[Trace]) -> bool:
    """Say whether several runs all have this curve, which then belongs to none of them."""
    return len(traces) > 1 and all(np.array_equal(it["value"], traces[0]["value"]) for it in traces)


def _has(trace: Trace, key: str) -> bool:
    return key in trace and bool(np.isfinite(trace[key]).any())


def _pale(colour: str) -> tuple[float, float, float]:
    """Return a tint. Unlike a transparent colour, it stays faint where many dots overlap."""
    red, green, blue = (0.65 + 0.35 * part for part in to_rgb(colour))
    return red, green, blue


def _legend(
    pens: Mapping[str, dict[str, Any]], panels: Sequence[Panel], traces: Sequence[Trace]
) -> dict[str, Artist]:
    runs: dict[str, Artist] = {name: Line2D([], [], **it) for name, it in pens.items() if name}
    colour = GREY if len(pens) > 1 else COLOURS[0]
    marks = {
        "setpoint": ("setpoint", Line2D([], [], **_SETPOINT)),
        "measured": ("measured", Line2D([], [], color=_pale(colour), **_MEASURED)),
        "low": ("mean ± std", Patch(color=colour, **_BAND)),
        "failed": ("failed solve", Line2D([], [], **_FAILED)),
    }
    # The trailing space keeps these apart from a controller of the same name.
    for key, (label, artist) in marks.items():
        if any(_has(trace, key) for trace in traces):
            runs[f"{label} "] = artist
    if any(panel.limits or panel.floor or panel.ceiling for panel in panels):
        runs["limit "] = Line2D([], [], **_LIMIT)
    return runs


def _draw(axes: Axes, trace: Trace, is_input: bool, style: dict[str, Any]) -> None:
    time, colour = trace["time"], style["color"]
    drawstyle = "steps-post" if is_input else "default"
    marker = "o" if len(time) == 1 else ""
    axes.plot(time, trace["value"], drawstyle=drawstyle, marker=marker, zorder=3, **style)
    if parts := [key for key in trace if key.startswith(PART)]:
        for index, key in enumerate(parts):
            axes.plot(time, trace[key], **pen(index))
        labels = [f" {printable(key.removeprefix(PART))}" for key in parts]
        axes.legend(axes.lines[-len(parts) :], labels, ncols=4)
    if _has(trace, "low"):
        axes.fill_between(time, trace["low"], trace["high"], color=colour, **_BAND)
    if _has(trace, "measured"):
        axes.plot(time, trace["measured"], color=_pale(colour), **_MEASURED)
    if _has(trace, "failed"):
        axes.plot(time, trace["failed"], zorder=4, **_FAILED)


def _draw_targets(axes: Axes, panel: Panel, traces: Sequence[Trace]) -> None:
    """Draw the setpoint and the limits. A limit far from the curves is written, not drawn."""
    for role in TARGETS:
        if aimed := [trace for trace in traces if _has(trace, role)]:
            longest = max(aimed, key=lambda trace: trace["time"][-1])
            style = _SETPOINT if role == "setpoint" else _LIMIT
            axes.plot(longest["time"], longest[role], drawstyle="steps-post", **style)
    low, high = map(float, axes.dataLim.intervaly)
    far = [limit for limit in panel.limits if is_far(limit, low, high)]
    for limit in panel.limits:
        if limit not in far:
            axes.axhline(limit, **_LIMIT)
    if far:
        words = "off the scale: limit at " + " and ".join(f"{limit:g}" for limit in far)
        axes.text(1, 1.02, words, transform=axes.transAxes, ha="right", color=RED, size=8)


def _mark(
    axes: Axes, steps: Sequence[Step], trace: Trace, colour: str, *, first: bool, alone: bool
) -> None:
    """Show what the steps' figures are read from: each window, its band and the last entry."""
    stop, across = trace["time"][-1], axes.get_xaxis_transform()
    wide = (stop - trace["time"][0]) / 5
    for step in steps if len(steps) <= _MOST_MARKED else ():
        if first and step.kind != "start":
            axes.vlines(step.time, 0, 1, transform=across, color=GREY, linewidth=0.6, zorder=1)
        if alone or (first and step.size > 0):  # a disturbance's band is each run's own
            edges = step.setpoint - step.band, step.setpoint + step.band
            axes.fill_between([step.time, min(step.end, stop)], *edges, color=GREY, **_BAND)
        taken = step.figures.get("settling_time", step.figures.get("recovery_time", 0))
        if alone and taken == np.inf and min(step.end, stop) - step.time > wide:
            corner = min(step.end, stop), 1.0
            note: dict[str, Any] = {"size": 8, "ha": "right", "va": "top", "color": GREY}
            axes.annotate("not within 2 % by here ", corner, xycoords=across, **note)
        elif 0 < taken < np.inf:
            place = step.time + taken, np.interp(step.time + taken, trace["time"], trace["value"])
            axes.scatter(*place, s=22, facecolor="white", edgecolor=colour, zorder=5)
            if alone:
                words = f"{'settled' if step.size > 0 else 'recovered'} in {taken:.4g} s"
                low, high = axes.dataLim.intervaly
                shift = (0, -14 if place[1] > (low + high) / 2 else 7)
                axes.annotate(words, place, shift, textcoords="offset points", size=8, ha="center")
