"""The plot in a report that one can zoom, hover over and choose from. web/report.js draws it."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import orjson

from orchestrator.results import page
from orchestrator.results.palette import COLOURS
from orchestrator.results.panels import Panel, foremost, panels_of
from orchestrator.results.record import Record
from orchestrator.results.text import printable
from orchestrator.results.traces import BUCKETS, Trace, is_far, is_idle, traces_of

PLANS_SUFFIX = ".plans.json"

_MOST_POINTS = 600_000  # of the signals beyond the foremost, so that a report opens at once
_DASHES = ("solid", "dash", "dashdot", "dot")


@dataclass(frozen=True)
class Strip:
    """One panel of an explorer."""

    name: str
    unit: str = ""
    held: bool = False
    """Whether its curves are drawn as steps."""
    limits: Sequence[float] = ()
    shown: bool = True


@dataclass(frozen=True)
class Curves:
    """One run in an explorer: its Trace in each panel that has one."""

    name: str
    curves: Mapping[str, Trace]
    plans: Sequence[Mapping[str, Any]] = field(default=())
    shown: bool = True


def explorer(
    strips: Sequence[Strip],
    runs: Sequence[Curves],
    still: bytes = b"",
    *,
    kind: str = "controllers",
    axis: str = "time [s]",
    logarithmic: bool = False,
) -> page.Html:
    """Return an explorer. `kind` says what the runs are; `still` is a PNG, shown with no script."""
    content = {
        "axis": axis,
        "logarithmic": logarithmic,
        "kind": kind,
        "colours": COLOURS,
        "panels": [
            vars(it) | {"name": printable(it.name), "unit": printable(it.unit)} for it in strips
        ],
        "runs": [
            {
                "name": printable(run.name),
                "colour": COLOURS[index % len(COLOURS)],
                "dash": _DASHES[index // len(COLOURS) % len(_DASHES)],
                "shown": run.shown,
                "curves": {printable(name): _series(it) for name, it in run.curves.items()},
                "plans": run.plans,
            }
            for index, run in enumerate(runs)
        ],
    }
    text = orjson.dumps(content, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c")
    picture = page.image(still, "The curves, as a still picture") if still else ""
    return page.Html(
        f'{page.EXPLORER}{picture}<script type="application/json">{text}</script></div>'
    )


def _series(trace: Trace) -> Trace:
    return {
        key: np.ascontiguousarray(it)
        for key, it in trace.items()
        if np.isfinite(it).any() or key == "value"
    }


def run_explorer(records: Mapping[str, Record], still: bytes) -> Iterator[page.Html]:
    """Yield the explorer of some runs of one study, and what a reader should know of it."""
    own = {name: _every_panel(record) for name, record in records.items()}
    every = list({panel.name: panel for panels in own.values() for panel in panels}.values())
    plotted = {panel.name for record in records.values() for panel in panels_of(record)}
    first = {panel.name for panel in foremost([it for it in every if it.name in plotted])}
    points = sum(min(len(record.rows), 2 * BUCKETS) for record in records.values())
    others = [it.name for it in every if it.name not in first][: _MOST_POINTS // max(points, 1000)]
    kept = first.union(others)
    runs = [
        Curves(
            name,
            traces_of(record.rows, [it for it in own[name] if it.name in kept]),
            _plans(record),
        )
        for name, record in records.items()
    ]
    in_loops = any(record.loops for record in records.values())
    strips = []
    for panel in every:
        if traces := [run.curves[panel.name] for run in runs if panel.name in run.curves]:
            values = np.concatenate([trace["value"] for trace in traces])
            span = np.fmin.reduce(values), np.fmax.reduce(values)
            limits = [float(it) for it in panel.limits if not is_far(it, *span)]
            shown = panel.name in first and not (in_loops and is_idle(panel, traces))
            strips.append(Strip(panel.name, panel.unit, panel.is_input, limits, shown))
    yield explorer(strips, runs, still)
    notes = ["Drag to zoom, and double-click to see all."]
    if any(run.plans for run in runs):
        notes.append("Click a curve, or move the slider, to see what was planned then.")
    if max(len(record.rows) for record in records.values()) > 2 * BUCKETS:
        notes.append(
            f"The curves keep the lowest and highest row of each of {BUCKETS:,} stretches."
        )
    if len(kept) < len(every):
        notes.append(f"{len(every) - len(kept):,} more signals are in results.csv only.")
    yield page.paragraph(" ".join(notes))


def _every_panel(record: Record) -> list[Panel]:
    """Return the plot's panels, and one for each column that none of them shows."""
    panels = panels_of(record)
    drawn = {
        "time",
        *(it for panel in panels for it in vars(panel).values() if isinstance(it, str)),
    }
    rest = [column for column in record.rows.columns if column not in drawn]
    return panels + (panels_of(record, rest) if rest else [])


def _plans(record: Record) -> list[dict[str, Any]]:
    """Return the plans that controllers attached, by time. A file of another shape has none."""
    plans = []
    for name, text in record.attachments.items():
        with suppress(ValueError, LookupError, TypeError, AttributeError):
            plans += [
                {
                    "time": float(plan["time"]),
                    "times": np.array(plan["times"], float),
                    "values": {key: np.array(it, float) for key, it in plan["values"].items()},
                }
                for plan in (orjson.loads(text)["plans"] if name.endswith(PLANS_SUFFIX) else ())
            ]
    return sorted(plans, key=lambda plan: plan["time"])
