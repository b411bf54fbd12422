"""What a sweep's folder holds: cases.csv, summary.json, plot.png and report.html.

The settings of a grid are choices, and the draws are chance. Percentiles are over draws alone.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice
from math import inf
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.results import page
from orchestrator.results.explorer import Curves, Strip, explorer
from orchestrator.results.folder import Contents, Folder, save_folders
from orchestrator.results.report import provenance
from orchestrator.results.scoreboard import NOT_APPLICABLE, Lines, best_of, shown
from orchestrator.results.traces import is_far
from orchestrator.sweep import summary as tables
from orchestrator.sweep.courses import Course, courses_of
from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.outcome import TRACE_POINTS
from orchestrator.sweep.tally import Tally, percentiles, settings_of

FILES = ("cases.csv", "plot.png", "report.html")

_MOST_CHARTED, _MOST_ALONG, _MOST_SHOWN = 48, 12, 24


def save(
    ledger: Ledger, folder: Path, sources: Sequence[Path], *, pictures: bool
) -> dict[str, Any]:
    """Save the cases so far, and return the summary."""
    tally = Tally(ledger)
    summary = tables.summary_of(ledger, tally)
    files: dict[str, Any] = {"cases.csv": tally.csv()}
    if pictures:
        from orchestrator.results.figures import png
        from orchestrator.sweep import charts

        courses = courses_of(ledger)
        files["plot.png"] = png(charts.over_time(ledger, courses))
        curves = over_time(ledger, courses, files["plot.png"])
        figures = (_grid if summary["settings"] else _draws)(ledger, tally, summary, curves)
        parts = (*_troubles(tally, summary), *figures, *provenance(ledger.fact("provenance")))
        files["report.html"] = page.page(f"{ledger.fact('title')}: sweep", parts)
    save_folders({Folder(folder, sources): Contents(files, summary)})
    return summary


def _troubles(tally: Tally, summary: Mapping[str, Any]) -> Iterator[page.Html]:
    yield page.paragraph(f"{summary['cases']['done']:,} cases; cases.csv has a row for each.")
    if summary["cause"]:
        yield page.paragraph(f"The sweep failed: {summary['cause']}", "failure")
    if tally.failed:
        counts = ", ".join(f"{n:,} of {name or 'them'}" for name, n in tally.failed.items())
        yield page.paragraph(f"Failed cases are in none of the figures below: {counts}.", "failure")
        rows = [(str(number), name, cause) for number, name, cause in tally.failures]
        yield page.table(("case", "controller", "cause"), rows)
    yield from (page.paragraph(warning, "warning") for warning in summary["warnings"])


def over_time(ledger: Ledger, courses: Sequence[Course], plot: bytes) -> Iterator[page.Html]:
    """Yield the section that shows the courses."""
    columns, strips = ledger.fact("traced"), []
    for place, column in enumerate(columns):
        values = np.concatenate([[np.nan], *(it.levels[place].ravel() for it in courses)])
        span = np.fmin.reduce(values), np.fmax.reduce(values)
        limits = [limit for limit in column["limits"] if not is_far(limit, *span)]
        strips.append(Strip(column["label"], "", column["held"], limits))
    runs = [
        Curves(
            course.label,
            {
                column["label"]: {"time": course.times, "value": levels[2]}
                | ({"low": levels[0], "high": levels[4]} if course.cases > 1 else {})
                for column, levels in zip(columns, course.levels, strict=True)
            },
            shown=index % -(-len(courses) // _MOST_SHOWN) == 0,
        )
        for index, course in enumerate(courses)
    ]
    yield page.heading("Over time")
    yield explorer(strips, runs, plot, kind="settings")
    traced = sum(course.cases for course in courses)
    what = "Medians and 5 to 95 % bands" if traced > len(courses) else "Curves"
    yield page.paragraph(f"{what} of {traced:,} cases, at up to {TRACE_POINTS} instants.")


def _titles(ledger: Ledger, keys: Sequence[str]) -> dict[str, str]:
    units = ledger.fact("units") or {}
    return {key: f"{key} [{units[key]}]" if units.get(key) else key for key in keys}


def _grid(
    ledger: Ledger, tally: Tally, summary: Mapping[str, Any], curves: Iterator[page.Html]
) -> Iterator[page.Html]:
    from orchestrator.results.figures import png
    from orchestrator.sweep.charts import along

    rows, draws, keys = (
        summary["settings"],
        summary["sweep"]["samples"],
        tables.telling_kpis(summary),
    )
    head, *lines = tables.setting_lines(summary, _titles(ledger, keys))
    best = {
        (place, column)
        for column, key in enumerate(keys, len(head) - len(keys))
        for place in best_of(key, [inf if row["failed"] else row["kpis"][key] for row in rows])
    }
    yield page.heading("Each setting" + f": medians over {draws or 0:,} draws" * bool(draws))
    yield page.table(head, lines, range(1, len(head)), best)
    if len(rows) == tables.MAX_SETTINGS:
        yield page.paragraph(f"The tables and charts stop at {len(rows):,} settings.")
    yield from curves
    settings = list(islice(settings_of(ledger), len(rows)))
    for axis in summary["sweep"]["grid"] if keys else ():
        yield page.heading(f"KPIs against {axis}")
        figure = along(tally, settings, _titles(ledger, keys[:_MOST_ALONG]), axis)
        yield page.image(png(figure), f"Each KPI against {axis}")
        if draws:
            yield page.paragraph("Points are medians, and bands span 5 to 95 % of the draws.")


def _draws(
    ledger: Ledger, tally: Tally, summary: Mapping[str, Any], curves: Iterator[page.Html]
) -> Iterator[page.Html]:
    from orchestrator.results.figures import png
    from orchestrator.sweep.charts import distributions

    yield from curves
    if summary["beyond_limits"]:
        head, *violations = tables.limit_lines(summary)
        yield page.heading("Cases that violate a limit")
        yield page.table(head, violations, range(2, len(head)))
    names, lines, best = ledger.fact("controllers"), Lines(), set[tuple[int, int]]()
    for key, title in _titles(ledger, tally.kpis).items():
        spreads = [percentiles(tally.values(name, key)) for name in names]
        if {*(cells := [_spread(key, *spread) for spread in spreads])} != {NOT_APPLICABLE}:
            best |= {(len(lines), 1 + at) for at in best_of(key, [it[1] for it in spreads])}
            lines.append((title, *cells))
    if lines:
        yield page.heading("KPIs: median (5th to 95th percentile)")
        yield page.table(("KPI", *names), lines, range(1, len(names) + 1), best, len(names))
    if keys := [key for key in tally.kpis if _varies(tally, names, key)][:_MOST_CHARTED]:
        figure = distributions(tally, names, _titles(ledger, keys))
        yield page.image(png(figure), "Each KPI by controller")
        yield page.paragraph("Boxes span the quartiles, and whiskers all finite values.")


def _spread(key: str, low: float, median: float, high: float) -> str:
    if median != median:
        return NOT_APPLICABLE
    return f"{shown(key, median)} ({shown(key, low)} to {shown(key, high)})"


def _varies(tally: Tally, names: Sequence[str], key: str) -> bool:
    values = np.concatenate([tally.values(name, key) for name in names])
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.ptp(finite)) and not key.endswith("setup_seconds")
