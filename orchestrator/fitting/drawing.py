"""The figure of a fit."""

from collections.abc import Mapping, Sequence
from pathlib import PurePath

from matplotlib.figure import Figure

from orchestrator.fitting.validation import Curve
from orchestrator.results.figures import COLOURS, GREY, Sheet, styled
from orchestrator.results.text import printable

_MOST_OUTPUTS, _MOST_LOGS, _MOST_POINTS = 5, 4, 5000


def fit_figure(
    title: str, outputs: Mapping[str, str], fitted: Sequence[Curve], held_out: Sequence[Curve]
) -> Figure:
    """Return a column for each log, and for each output a panel of values over one of residuals."""
    apart = [each.name for each in held_out if each.name not in {it.name for it in fitted}][:2]
    logs = [each.name for each in fitted][: _MOST_LOGS - len(apart)] + apart
    shown = list(outputs.items())[:_MOST_OUTPUTS]
    with styled():
        figure = Sheet(
            figsize=(max(9, 4.5 * len(logs)), 1 + 3.2 * len(shown)), layout="constrained"
        )
        figure.suptitle(printable(f"{title}: readings, the fitted model, and what it misses"))
        heights = [2, 1] * len(shown)
        grid = figure.subplots(
            len(heights),
            len(logs),
            sharex="col",
            sharey="row",
            squeeze=False,
            height_ratios=heights,
        )
        kinds = (("fitted", fitted, COLOURS[0]), ("held out", held_out, COLOURS[1]))
        for panels, log in zip(grid.T, logs, strict=True):
            panels[0].set_title(printable(PurePath(log).name), fontsize=9)
            panels[-1].set_xlabel("time [s]")
            for label, curves, colour in kinds:
                for curve in (each for each in curves if each.name == log):
                    rows = slice(None, None, len(curve.times) // _MOST_POINTS + 1)
                    times = curve.times[rows]
                    for index in range(len(shown)):
                        read, model = curve.readings[rows, index], curve.outputs[rows, index]
                        values, residuals = panels[2 * index : 2 * index + 2]
                        values.plot(times, read, ".", color=GREY, ms=3, label="read", zorder=1)
                        values.plot(times, model, color=colour, label=label)
                        residuals.plot(times, read - model, ".", color=colour, ms=3)
        for index, (name, unit) in enumerate(shown):
            grid[2 * index, 0].set_ylabel(printable(f"{name} [{unit}]" if unit else name))
            grid[2 * index + 1, 0].set_ylabel("read − model")
        pairs = (
            pair for axes in grid[0] for pair in zip(*axes.get_legend_handles_labels(), strict=True)
        )
        legend = {label: handle for handle, label in pairs}
        figure.legend(legend.values(), legend.keys(), loc="outside lower center", ncols=3)
    return figure
