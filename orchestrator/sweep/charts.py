"""A sweep's pictures: bands over time, the spread of each KPI, and KPIs along the grid."""

from collections.abc import Mapping, Sequence
from math import ceil, prod
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from orchestrator.results.figures import COLOURS, GREY, RED, Sheet, lay_out, styled
from orchestrator.results.text import printable
from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.outcome import TRACE_POINTS
from orchestrator.sweep.tally import Tally, Vector, cell

_PERCENTILES = (5, 25, 50, 75, 95)


def bands(ledger: Ledger) -> Figure:
    """Draw the median and the 25-75 and 5-95 % bands of each traced column, by controller."""
    columns, names = ledger.fact("traced"), ledger.fact("controllers")
    legend: dict[str, Any] = _legend(names)
    legend["25 to 75 % "] = Patch(color=GREY, alpha=0.4, linewidth=0)
    legend["5 to 95 % "] = Patch(color=GREY, alpha=0.15, linewidth=0)
    if any(column["limits"] for column in columns):
        legend["limit "] = Line2D([], [], color=RED, linestyle=":")
    with styled():
        figure = Sheet()
        labels = [column["label"] for column in columns] or [""]
        panels = lay_out(figure, ledger.fact("title"), labels, "time [s]", legend)
        for index, name in enumerate(names):
            if traces := ledger.traces(name):
                times, levels = _percentiles(traces, [column["held"] for column in columns])
                for axes, column, level in zip(panels, columns, levels, strict=False):
                    _draw_band(axes, times, level, column["held"], _colour(index))
        for axes, column in zip(panels, columns, strict=False):
            view = axes.get_ylim()
            for limit in column["limits"]:
                if abs(limit - sum(view) / 2) < 5 * (view[1] - view[0]):
                    axes.axhline(limit, color=RED, linestyle=":", linewidth=1.2)
    return figure


def _percentiles(traces: Sequence[bytes], held: Sequence[bool]) -> tuple[Vector, Vector]:
    """Return common times, and levels (columns, percentiles, times)."""
    cases = np.frombuffer(b"".join(traces)).reshape(len(traces), -1, TRACE_POINTS)
    times = np.unique(cases[:, 0])
    if len(times) > 2 * TRACE_POINTS:  # the grid varies the step or the stop time
        times = np.linspace(times[0], times[-1], TRACE_POINTS)
    values = np.ma.masked_all((len(cases), len(held), len(times)))
    for own, (at, *series) in zip(values, cases, strict=True):
        inside = (times >= at[0]) & (times <= at[-1])
        last = np.searchsorted(at, times[inside], side="right") - 1
        for row, is_held, each in zip(own, held, series, strict=True):
            row[inside] = each[last] if is_held else np.interp(times[inside], at, each)
    known = np.ma.masked_invalid(values).filled(np.nan)
    empty = np.isnan(known).all(axis=0)
    levels = np.nanpercentile(np.where(empty, 0.0, known), _PERCENTILES, axis=0)
    return times, np.where(empty, np.nan, levels).swapaxes(0, 1)


def _draw_band(axes: Axes, times: Vector, levels: Vector, held: bool, colour: str) -> None:
    for low, high, alpha in ((0, 4, 0.15), (1, 3, 0.25)):
        step: Any = "post" if held else None
        axes.fill_between(
            times, levels[low], levels[high], step=step, color=colour, alpha=alpha, lw=0
        )
    axes.plot(times, levels[2], color=colour, drawstyle="steps-post" if held else "default")


def distributions(tally: Tally, names: Sequence[str], keys: Sequence[str]) -> Figure:
    """Draw a box for each KPI and controller: quartiles, with whiskers to the extremes."""
    with styled():
        figure, panels = _grid_of(keys, names)
        for axes, key in zip(panels, keys, strict=True):
            for index, name in enumerate(names):
                values = tally.values(name, key)
                if (finite := values[np.isfinite(values)]).size:
                    low, first, median, third, high = np.percentile(finite, (0, 25, 50, 75, 100))
                    axes.plot([index] * 2, [low, high], color=_colour(index), marker="_", lw=1)
                    axes.bar(index, third - first, 0.5, first, color=_colour(index), alpha=0.35)
                    axes.plot(
                        [index - 0.25, index + 0.25], [median] * 2, color=_colour(index), lw=2
                    )
            axes.use_sticky_edges = False
            axes.set(xticks=[], xlim=(-0.6, len(names) - 0.4))
    return figure


def along(
    tally: Tally,
    names: Sequence[str],
    keys: Sequence[str],
    grid: Mapping[str, Sequence[Any]],
    axis: str,
    count: int,
) -> Figure:
    """Draw each KPI's median, and its 5-95 % range over all else, against one key of the grid."""
    ticks = [cell(value) for value in grid[axis]]
    numeric = all(not isinstance(tick, str) and np.isfinite(tick) for tick in ticks)
    places = np.array(ticks if numeric else range(len(ticks)), dtype=float)
    order = np.argsort(places)
    outer = list(grid)[: list(grid).index(axis) + 1]
    run_length = count // prod(len(grid[key]) for key in outer)
    with styled():
        figure, panels = _grid_of(keys, names)
        for axes, key in zip(panels, keys, strict=True):
            for index, name in enumerate(names):
                values, at = tally.values(name, key), tally.numbers(name) // run_length % len(ticks)
                low, median, high = np.array([_spread(values[at == each]) for each in order]).T
                axes.fill_between(places[order], low, high, color=_colour(index), alpha=0.15, lw=0)
                axes.plot(places[order], median, color=_colour(index), marker="o", markersize=3)
            if not numeric:
                axes.set_xticks(places, [printable(str(tick))[:14] for tick in ticks])
            elif places.min() > 0 and places.max() >= 100 * places.min():
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter("{x:g}")
                axes.minorticks_off()
            axes.margins(x=0.08)
    return figure


def _spread(values: Vector) -> Vector:
    finite = values[np.isfinite(values)]
    return np.percentile(finite, (5, 50, 95)) if finite.size else np.full(3, np.nan)


def _grid_of(keys: Sequence[str], names: Sequence[str]) -> tuple[Figure, list[Axes]]:
    rows = ceil(len(keys) / 3)
    height = 2.0 * rows + 0.7
    figure = Sheet(figsize=(10, height))
    figure.subplots_adjust(0.07, 0.35 / height, 0.98, 1 - 0.75 / height, 0.3, 0.5)
    if legend := _legend(names):
        labels = [f" {printable(name)}" for name in legend]
        figure.legend(list(legend.values()), labels, loc="upper center", ncols=6)
    panels = [figure.add_subplot(rows, 3, place + 1) for place in range(len(keys))]
    for axes, key in zip(panels, keys, strict=True):
        axes.set_title(printable(key)[-45:], size=9, y=1.04)
    return figure, panels


def _legend(names: Sequence[str]) -> dict[str, Any]:
    return {name: Line2D([], [], color=_colour(index)) for index, name in enumerate(names) if name}


def _colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]
