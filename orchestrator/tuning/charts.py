"""The trade-off of a search: its objective against each constrained KPI and each option."""

from math import ceil, nan
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from orchestrator.results.figures import Sheet, styled
from orchestrator.results.palette import COLOURS, GREY, INK, RED
from orchestrator.results.text import printable

if TYPE_CHECKING:
    from orchestrator.tuning.report import Findings

_MARKS: dict[str, dict[str, Any]] = {
    "violates a constraint": {"marker": "x", "color": GREY, "markersize": 4},
    "feasible": {"marker": "o", "color": COLOURS[0], "markersize": 4},
    "before": {"marker": "s", "color": INK, "markersize": 8, "fillstyle": "none"},
    "best": {"marker": "*", "color": COLOURS[1], "markersize": 14},
}


def trade_off(found: "Findings") -> Figure:
    """Draw every trial in each panel. With no constraint, the actuators' travel stands for one."""
    groups = {
        "violates a constraint": [it for it in found.trials if not found.is_feasible(it)],
        "feasible": list(filter(found.is_feasible, found.trials)),
        "before": [found.before],
        "best": [found.best] if found.best else [],
    }
    points = {
        name: [found.options(it) | found.kpis(it) for it in trials]
        for name, trials in groups.items()
    }
    bounds = {it.kpi: it.bound for it in found.goal.constraints}
    efforts = [key for point in points["best"] for key in point if key.endswith(".travel")]
    across = [*(bounds or efforts[:1]), *(it.option for it in found.ranges)]
    logarithmic = {it.option for it in found.ranges if it.logarithmic and it.low > 0}
    with styled():
        rows, columns = ceil(len(across) / 3), min(len(across), 3)
        figure = Sheet(figsize=(10, 0.5 + 3 * rows), layout="constrained")
        for place, key in enumerate(across):
            axes = figure.add_subplot(rows, columns, place + 1)
            for name, group in points.items():
                x, y = ([_number(it.get(each)) for it in group] for each in (key, found.goal.kpi))
                if group:
                    axes.plot(x, y, ls="", label=None if place else name, **_MARKS[name])
            if key in bounds:
                axes.axvline(bounds[key], color=RED, linestyle=":")
            axes.set(xlabel=printable(key), ylabel=printable(found.goal.kpi) * (not place % 3))
            low, high = axes.dataLim.intervaly
            axes.set_yscale("log" if 0 < 10 * low < high else "linear")
            axes.set_xscale("log" if key in logarithmic else "linear")
            for axis in (axes.xaxis, axes.yaxis):
                if axis.get_scale() == "log" and np.ptp(np.log10(axis.get_data_interval())) < 3:
                    axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axis.set_major_formatter("{x:g}")
                axis.set_minor_formatter("")
            axes.margins(0.06)
        figure.legend(loc="outside upper center", ncols=len(groups))
    return figure


def _number(value: object) -> float:
    return value if isinstance(value, int | float) and np.abs(value) < 1e100 else nan
