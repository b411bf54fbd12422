"""A sweep's pictures: curves over time, the spread of each KPI, and KPIs along the grid."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from orchestrator.results.figures import Sheet, lay_out, pen, styled
from orchestrator.results.palette import GREY, RED
from orchestrator.results.text import printable
from orchestrator.sweep.courses import Course
from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.tally import Setting, Tally, cell, percentiles, short_keys, spelt

MOST_CURVES = 24
"""As many as have pens of their own."""


def over_time(ledger: Ledger, courses: Sequence[Course]) -> Figure:
    """Draw each setting's curve; with draws, their median and the 25-75 and 5-95 % bands."""
    columns, title = ledger.fact("traced"), ledger.fact("title")
    if len(courses) > MOST_CURVES:
        title += f" ({MOST_CURVES} of the settings)"
        courses = [courses[at] for at in np.linspace(0, len(courses) - 1, MOST_CURVES, dtype=int)]
    legend = _legend([course.label for course in courses])
    if any(course.cases > 1 for course in courses):
        legend["25 to 75 % of the draws "] = Patch(color=GREY, alpha=0.4, linewidth=0)
        legend["5 to 95 % "] = Patch(color=GREY, alpha=0.15, linewidth=0)
    if any(column["limits"] for column in columns):
        legend["limit "] = Line2D([], [], color=RED, linestyle=":")
    with styled():
        figure = Sheet()
        labels = [column["label"] for column in columns] or [""]
        panels = lay_out(figure, title, labels, "time [s]", legend)
        for place, (axes, column) in enumerate(zip(panels, columns, strict=False)):
            for index, course in enumerate(courses):
                _draw_course(axes, course, place, column["held"], pen(index))
            view = axes.get_ylim()
            for limit in column["limits"]:
                if abs(limit - sum(view) / 2) < 5 * (view[1] - view[0]):
                    axes.axhline(limit, color=RED, linestyle=":", linewidth=1.2)
    return figure


def _draw_course(axes: Axes, course: Course, place: int, held: bool, style: dict[str, Any]) -> None:
    times, levels = course.times, course.levels[place]
    band: dict[str, Any] = {"step": "post" if held else None, "color": style["color"], "lw": 0}
    for low, high, alpha in ((0, 4, 0.15), (1, 3, 0.25)) if course.cases > 1 else ():
        axes.fill_between(times, levels[low], levels[high], alpha=alpha, **band)
    axes.plot(times, levels[2], drawstyle="steps-post" if held else "default", **style)


def distributions(tally: Tally, names: Sequence[str], titles: Mapping[str, str]) -> Figure:
    """Draw a box for each KPI and controller: quartiles, with whiskers to the extremes."""
    with styled():
        figure, panels = _grid_of(list(titles.values()), names)
        for axes, key in zip(panels, titles, strict=True):
            for index, name in enumerate(names):
                values, colour = tally.values(name, key), pen(index)["color"]
                if (finite := values[np.isfinite(values)]).size:
                    low, first, median, third, high = np.percentile(finite, (0, 25, 50, 75, 100))
                    axes.plot([index] * 2, [low, high], color=colour, marker="_", lw=1)
                    axes.bar(index, third - first, 0.5, first, color=colour, alpha=0.35)
                    axes.plot([index - 0.25, index + 0.25], [median] * 2, color=colour, lw=2)
            axes.use_sticky_edges = False
            axes.set(xticks=[], xlim=(-0.6, len(names) - 0.4))
    return figure


def along(
    tally: Tally, settings: Sequence[Setting], titles: Mapping[str, str], axis: str
) -> Figure:
    """Draw each KPI against one key of the grid, with a line for each choice of all the others.

    With draws, a point is their median, and the band spans 5 to 95 % of them.
    """
    ticks = list(dict.fromkeys(cell(setting.values[axis]) for setting in settings))
    numeric = all(not isinstance(tick, str) and np.isfinite(tick) for tick in ticks)
    places = dict(zip(ticks, map(float, ticks if numeric else range(len(ticks))), strict=True))
    short, several = short_keys(settings[0].values), len({it.controller for it in settings}) > 1
    lines: dict[str, list[Setting]] = {}
    for setting in sorted(settings, key=lambda each: places[cell(each.values[axis])]):
        others = [
            f"{short[key]} = {spelt(it)}" for key, it in setting.values.items() if key != axis
        ]
        lines.setdefault(", ".join([setting.controller] * several + others), []).append(setting)
    with styled():
        figure, panels = _grid_of(list(titles.values()), list(lines)[:MOST_CURVES])
        for axes, key in zip(panels, titles, strict=True):
            for index, line in enumerate(list(lines.values())[:MOST_CURVES]):
                at = [places[cell(setting.values[axis])] for setting in line]
                spread = np.array([percentiles(tally.draws(setting, key)) for setting in line])
                low, median, high = np.where(np.isfinite(spread), spread, np.nan).T
                if (high > low).any():
                    axes.fill_between(at, low, high, color=pen(index)["color"], alpha=0.15, lw=0)
                axes.plot(at, median, marker="o", markersize=3, **pen(index))
            if not numeric:
                axes.set_xticks(list(places.values()), [printable(str(it))[:14] for it in ticks])
            elif 0 < 100 * min(places.values()) <= max(places.values()):
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.minorticks_off()
            axes.margins(x=0.08)
    return figure


def _grid_of(titles: Sequence[str], names: Sequence[str]) -> tuple[Figure, list[Axes]]:
    rows, legend = ceil(len(titles) / 3), _legend(names)
    across = max(1, min(6, 110 // (8 + max(map(len, names), default=0))))
    top = 0.5 + 0.22 * ceil(len(legend) / across)
    height = 2.0 * rows + top
    figure = Sheet(figsize=(10, height))
    figure.subplots_adjust(0.07, 0.35 / height, 0.98, 1 - top / height, 0.3, 0.5)
    if legend:
        labels = [f" {printable(name)}" for name in legend]
        figure.legend(list(legend.values()), labels, loc="upper center", ncols=across)
    panels = [figure.add_subplot(rows, 3, place + 1) for place in range(len(titles))]
    for axes, title in zip(panels, titles, strict=True):
        axes.set_title(printable(title)[-45:], size=9, y=1.04)
    return figure, panels


def _legend(names: Sequence[str]) -> dict[str, Any]:
    return {name: Line2D([], [], **pen(index)) for index, name in enumerate(names) if name}
