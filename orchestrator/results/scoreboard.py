"""The tables of steps and KPIs of some runs: for the terminal, a report and a spreadsheet."""

from collections.abc import Mapping, Sequence
from math import inf, isfinite, isnan, nan
from typing import TYPE_CHECKING

from orchestrator.results.kpis import WORST_OF_STEPS
from orchestrator.results.record import Record
from orchestrator.results.steps import FIGURES
from orchestrator.results.text import aligned, csv_line

if TYPE_CHECKING:
    from orchestrator.results.result import Result

NEVER, NOT_APPLICABLE = "never", "-"
WHOLE_RUN_NOTE = (
    "The KPIs overshoot and settling_time take in the start and disturbances too; "
    "step_overshoot and step_settling_time are of setpoint steps alone."
)

# The unit, with {} for that of the variable, and the meaning.
_GLOSSARY = {
    "iae": ("{}·s", "integral of the absolute error"),
    "ise": ("{}²·s", "integral of the squared error"),
    "max_error": ("{}", "largest error"),
    "overshoot": ("%", "worst overshoot, with the start and disturbances too"),
    "settling_time": ("s", "longest time to stay within 2 %, with the start and disturbances too"),
    "step_rise_time": ("s", "longest rise from 10 to 90 % of a setpoint step"),
    "step_overshoot": ("%", "worst overshoot of a setpoint step"),
    "step_settling_time": ("s", "longest time to stay within 2 % of a setpoint step"),
    "peak_deviation": ("{}", "largest error after a disturbance"),
    "recovery_time": ("s", "longest time to stay within 2 % of a disturbance's peak"),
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


_TIMES = ("rise_time", "settling_time", "recovery_time")
_STEP_UNITS = dict.fromkeys(_TIMES, " [s]") | {"overshoot": " [%]"}

Lines = list[tuple[str, ...]]


def shown(key: str, value: float | None) -> str:
    """Return a KPI or a step's figure as every table spells it."""
    if value is None or isnan(value):
        return NOT_APPLICABLE
    if value == inf and key.endswith(_TIMES):
        return NEVER
    if key.endswith("_seconds"):
        return f"{value:.2g}" if value < 10 else f"{value:.0f}"
    return f"{value:.0f}" if 1e4 <= abs(value) < 1e8 else f"{value:.5g}"


def never(kpis: Mapping[str, float]) -> list[str]:
    """Return the keys of the times that never came, which JSON cannot tell from NaN."""
    return [key for key, value in kpis.items() if shown(key, value) == NEVER]


def best_of(key: str, values: Sequence[float]) -> list[int]:
    """Return which of a KPI's values are best: the lowest, unless all show the same.

    A range has no best, and zoh does not know which way a study's own KPI should go.
    """
    kpi = key.rpartition(".")[2] if "." in key else ""
    finite = [value for value in values if isfinite(value)]
    if not finite or kpi in ("min", "max") or (kpi not in _GLOSSARY and kpi != "cost"):
        return []
    best = [at for at, value in enumerate(values) if shown(key, value) == shown(key, min(finite))]
    return best if len(best) < len(values) else []


def legend_of(records: Sequence[Record], key: str) -> tuple[str, str]:
    """Return a KPI's unit and its meaning."""
    for record in records:
        if key in record.scores:
            is_cost = key == record.scores[key]
            meaning = "integral of the loop's cost" if is_cost else "the study's own"
            return record.units.get(record.scores[key], ""), meaning
    subject, _, kpi = key.rpartition(".")
    pattern, meaning = _GLOSSARY.get(kpi, ("{}", ""))
    units = (
        record.units[name]
        for record in records
        for name in (subject, subject.partition(".")[2])
        if name in record.units
    )
    return _unit(pattern, next(units, "")), meaning


def kpi_table(results: Mapping[str, "Result"]) -> str:
    """Return the KPIs as a table for the terminal, with a column for each run."""
    rows = [("KPI", *results, "unit"), *(line[:-1] for line in kpi_lines(results))]
    return aligned(rows, numeric=range(1, len(results) + 1))


def kpi_lines(results: Mapping[str, "Result"]) -> Lines:
    """Return the rows: the key, a value for each run, the unit and the meaning."""
    lines: Lines = []
    statuses = [result.status for result in results.values()]
    if "failed" in statuses:  # or the run that stopped first would seem to have done best
        lines.append(("status", *statuses, "", "a failed run is scored up to its failure"))
    records = [result.record for result in results.values()]
    for key in kpi_keys(results):
        values = [shown(key, result.kpis.get(key)) for result in results.values()]
        if key.rpartition(".")[2] not in WORST_OF_STEPS or set(values) != {NOT_APPLICABLE}:
            lines.append((key, *values, *legend_of(records, key)))
    return lines


def kpi_csv(results: Mapping[str, "Result"]) -> bytes:
    """Return the KPIs at full precision, with a row for each run."""
    keys = kpi_keys(results)
    return csv_line(("controller", "status", *keys)) + b"".join(
        csv_line((name, result.status, *(result.kpis.get(key, nan) for key in keys)))
        for name, result in results.items()
    )


def kpi_keys(results: Mapping[str, "Result"]) -> list[str]:
    """Return the keys of all the runs' KPIs."""
    return list(dict.fromkeys(key for result in results.values() for key in result.kpis))


def step_lines(results: Mapping[str, "Result"]) -> tuple[Lines, range]:
    """Return the steps' table, head first, and which of its columns hold numbers."""
    found = [(name, step) for name, result in results.items() for step in result.responses]
    found.sort(key=lambda each: (each[1].loop, each[1].time, each[1].variable))
    figures = [key for key in FIGURES if any(key in step.figures for _, step in found)]
    who = ("controller",) * (len(results) > 1)
    titles = (key.replace("_", " ") + _STEP_UNITS.get(key, "") for key in figures)
    lines: Lines = [("variable", "event", *who, "at [s]", *titles)]
    for name, step in found:
        unit = results[name].record.units.get(step.variable, "")
        lines.append(
            (
                step.variable if unit in ("", "1") else f"{step.variable} [{unit}]",
                f"{step.kind}: {step.signal}" if step.kind == "disturbance" else step.kind,
                *(name for _ in who),
                f"{step.time:.10g}",
                *(_rounded(key, step.figures.get(key)) for key in figures),
            )
        )
    return lines, range(2 + len(who), len(lines[0]))


def _rounded(key: str, value: float | None) -> str:
    """Four digits are what a plot can show."""
    return shown(key, value if value is None else float(f"{value:.4g}"))


def _unit(pattern: str, unit: str) -> str:
    if "{}" in pattern and unit in ("", "1"):
        return ""
    bare = pattern == "{}" or unit.isalpha() or unit == "%"
    return pattern.format(unit if bare else f"({unit})")
