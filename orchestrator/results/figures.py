"""The look of zoh's figures: a stack of panels, placed by arithmetic since that is quick."""

import io
import textwrap
import warnings
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager
from math import ceil
from typing import Any

from matplotlib import rc_context
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from orchestrator.results.palette import COLOURS, GREY, INK, RED
from orchestrator.results.text import printable

__all__ = ["COLOURS", "GREY", "INK", "RED", "Sheet", "lay_out", "pen", "png", "styled"]

_DASHES = ("-", "--", "-.", ":")
_STYLE: dict[Any, Any] = {
    "text.parse_math": False,  # a "$" in a user's name is a "$"
    "text.usetex": False,
    "font.size": 9,
    "axes.formatter.limits": (-4, 6),
    "axes.formatter.use_mathtext": False,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.xmargin": 0,
    "axes.ymargin": 0.08,
    "grid.color": "#e8e8e8",
    "lines.linewidth": 1.4,
    "legend.frameon": False,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
}

# In inches.
_WIDTH, _PANEL, _GAP = 10.0, 1.6, 0.25
_LEFT, _RIGHT, _BOTTOM, _TITLE, _LEGEND_ROW = 1.15, 0.25, 0.55, 0.5, 0.22
_ONE_COLUMN = 5  # panels at most
_LEGEND_LETTERS = 120


class Sheet(Figure):
    """A Figure that a notebook can show without pyplot."""

    def _repr_png_(self) -> bytes:
        return png(self)


def styled() -> AbstractContextManager[None]:
    """Return the context in which to make a figure and draw on it."""
    return rc_context(_STYLE)


def pen(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of one curve among several."""
    turn, colour = divmod(index, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def lay_out(
    figure: Figure, title: str, labels: Sequence[str], x_label: str, legend: Mapping[str, Artist]
) -> list[Axes]:
    """Size the figure, give it a title and a legend, and return one panel for each label."""
    columns = 1 if len(labels) <= _ONE_COLUMN else 2
    rows = ceil(len(labels) / columns)
    panel = _PANEL * max(1.0, 2.4 / rows)
    entries = [f" {_shortened(name, 40)}" for name in legend]  # a leading "_" would hide an entry
    widths = [len(entry) + 8 for entry in entries]  # in letters, with the sample line
    across = _LEGEND_LETTERS // max(widths) if sum(widths) > _LEGEND_LETTERS else len(widths) or 1
    top = _TITLE + _LEGEND_ROW * ceil(len(entries) / across)
    height = top + rows * (panel + _GAP) - _GAP + _BOTTOM
    figure.set_size_inches(_WIDTH, height)
    left = _LEFT / _WIDTH
    figure.text(left, 1 - 0.27 / height, _shortened(title, 100), size=11, color=INK)
    if legend:
        corner = (left, 1 - 0.36 / height)
        figure.legend(
            list(legend.values()),
            entries,
            loc="upper left",
            bbox_to_anchor=corner,
            ncols=across,
            borderaxespad=0,
            borderpad=0,
            handletextpad=0.3,
        )

    width = (_WIDTH - _RIGHT) / columns - _LEFT
    panels: list[Axes] = []
    for index, label in enumerate(labels):
        column, row = divmod(index, rows)
        x, y = _LEFT + column * (width + _LEFT), height - top - row * (panel + _GAP) - panel
        box = (x / _WIDTH, y / height, width / _WIDTH, panel / height)
        axes = figure.add_axes(box, sharex=panels[0] if panels else None)
        # Fixed places spare Matplotlib from measuring every tick label, twice.
        axes.set_ylabel(_wrapped(label, int(panel * 14)))
        axes.yaxis.set_label_coords(-0.68 / width, 0.5)
        axes.xaxis.set_label_coords(0.5, -0.28 / panel)
        axes.set_title("", y=1)
        if row == rows - 1 or index == len(labels) - 1:
            axes.set_xlabel(x_label)
        else:
            axes.tick_params(labelbottom=False)
        panels.append(axes)
    return panels


def png(figure: Figure) -> bytes:
    """Render a figure, once."""
    buffer, canvas = io.BytesIO(), figure.canvas
    with styled(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        FigureCanvasAgg(figure).print_png(buffer, pil_kwargs={"compress_level": 3})
    figure.set_canvas(canvas)
    return buffer.getvalue()


def _shortened(text: str, width: int) -> str:
    text = printable(text)
    return text if len(text) <= width else f"{text[: width // 2]}…{text[1 - width // 2 :]}"


def _wrapped(label: str, width: int) -> str:
    lines = textwrap.wrap(_shortened(label, 2 * width), width)
    return "\n".join(lines[:3])
