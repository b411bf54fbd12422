"""The KPI table of one or more runs: for the terminal, the report and a spreadsheet."""

from collections.abc import Mapping
from math import isinf, isnan, nan
from typing import TYPE_CHECKING

from orchestrator.results import page
from orchestrator.results.text import aligned, csv_line

if TYPE_CHECKING:
    from orchestrator.results.result import Result

# The unit, with {} for that of the variable, and the meaning.
_GLOSSARY = {
    "iae": ("{}·s", "integral of the absolute error"),
    "ise": ("{}²·s", "integral of the squared error"),
    "max_error": ("{}", "largest error"),
    "overshoot": ("%", "worst overshoot of a step"),
    "settling_time": ("s", "longest time to stay within 2 % of a step"),
    "min": ("{}", "lowest value"),
    "max": ("{}", "highest value"),
    "violation_peak": ("{}", "furthest beyond a limit"),
    "violation_integral": ("{}·s", "integral of the excess"),
    "violation_share": ("", "share of the rows beyond a limit, 0 to 1"),
    "travel": ("{}", "sum of the moves' sizes"),
    "largest_move": ("{}", "largest move"),
    "squared_moves": ("{}²", "sum of the squared moves"),
    "largest_rate": ("{}/s", "smoothness: largest rate of change"),
    "squared_rate_integral": ("{}²/s", "smoothness: integral of the squared rate"),
    "clipped_moves": ("", "moves cut back to the limits"),
    "failed_solves": ("", "samples at which the solver failed"),
    "mean_seconds": ("s", "controller's mean time for a sample"),
    "worst_seconds": ("s", "controller's longest time for a sample"),
    "setup_seconds": ("s", "controller's time to set up"),
}


def kpi_table(results: Mapping[str, "Result"]) -> str:
    """Return the KPIs as a table for the terminal, with a column for each run."""
    rows = [("KPI", *results, "unit"), *(line[:-1] for line in _lines(results))]
    return aligned(rows, numeric=range(1, len(results) + 1))


def kpi_html(results: Mapping[str, "Result"]) -> page.Html:
    """Return the KPIs as a table for a report."""
    head = ("KPI", *results, "unit", "meaning")
    return page.table(head, _lines(results), numeric=range(1, len(results) + 1))


def kpi_csv(results: Mapping[str, "Result"]) -> bytes:
    """Return the KPIs at full precision, with a row for each run."""
    keys = _keys(results)
    return csv_line(("controller", "status", *keys)) + b"".join(
        csv_line((name, result.status, *(result.kpis.get(key, nan) for key in keys)))
        for name, result in results.items()
    )


def _keys(results: Mapping[str, "Result"]) -> list[str]:
    return list(dict.fromkeys(key for result in results.values() for key in result.kpis))


def _lines(results: Mapping[str, "Result"]) -> list[tuple[str, ...]]:
    """Return the rows: the key, a value for each run, the unit and the meaning."""
    lines: list[tuple[str, ...]] = []
    statuses = [result.status for result in results.values()]
    if "failed" in statuses:  # or the run that stopped first would seem to have done best
        lines.append(("status", *statuses, "", "a failed run is scored up to its failure"))
    units = {
        f"{loop.name}.{name}": result.record.units.get(name, "")
        for result in results.values()
        for loop in result.record.loops
        for name in (*loop.controlled, *loop.actuate, *loop.limits)
    }
    for key in _keys(results):
        subject, _, kpi = key.rpartition(".")
        pattern, meaning = _GLOSSARY[kpi]
        values = (_shown(kpi, result.kpis.get(key, nan)) for result in results.values())
        lines.append((key, *values, _unit(pattern, units.get(subject, "")), meaning))
    return lines


def _shown(kpi: str, value: float) -> str:
    if isnan(value):
        return "-"
    if isinf(value) and kpi == "settling_time":
        return "never"
    if kpi.endswith("_seconds"):
        return f"{value:.2g}" if value < 10 else f"{value:.0f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e8 else f"{value:.5g}"


def _unit(pattern: str, unit: str) -> str:
    if "{}" in pattern and unit in ("", "1"):
        return ""
    bare = pattern == "{}" or unit.isalpha() or unit == "%"
    return pattern.format(unit if bare else f"({unit})")
