"""The map from inlet flow to resting level, as a table and as a picture."""

import io
from collections.abc import Mapping

import numpy as np
from matplotlib import rc_context
from matplotlib.figure import Figure

from orchestrator import Task


def as_csv(inlets: np.ndarray, curves: Mapping[str, np.ndarray]) -> str:
    """Return a row for each inlet flow, and a column for each curve."""
    text = io.StringIO()
    table = np.column_stack([inlets, *curves.values()])
    np.savetxt(text, table, "%.6g", ",", header=",".join(["inlet", *curves]), comments="")
    return text.getvalue()


def as_svg(task: Task, inlets: np.ndarray, curves: Mapping[str, np.ndarray]) -> str:
    """Return the curves over the inlet flow. The first is dashed."""
    level, inlet = (
        f"{name} [{unit}]" if (unit := task.units.get(name)) else name for name in task.measure
    )
    text = io.StringIO()
    with rc_context({"text.parse_math": False, "svg.hashsalt": "zoh", "font.size": 9}):
        figure = Figure(figsize=(6, 4), layout="constrained")
        axes = figure.add_subplot(xlabel=inlet, ylabel=f"{level} at rest")
        for index, (name, levels) in enumerate(curves.items()):
            axes.plot(inlets, levels, ".-" if index else "k--", label=name, linewidth=1.2)
        axes.grid(color="#e8e8e8")
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False)
        figure.savefig(text, format="svg", metadata={"Date": None})
    return text.getvalue()
