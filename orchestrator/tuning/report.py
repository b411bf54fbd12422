"""What a search's folder holds: study.toml, trials.csv, summary.json, plot.png and report.html."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import isfinite, nan
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.results import page
from orchestrator.results.folder import Contents, Folder, save_folders
from orchestrator.results.report import provenance
from orchestrator.results.scoreboard import NOT_APPLICABLE, Lines, best_of, never, shown
from orchestrator.results.text import csv_line
from orchestrator.runs.relocation import study_text
from orchestrator.study import Document
from orchestrator.sweep.courses import course_of
from orchestrator.sweep.ledger import Ledger
from orchestrator.sweep.report import over_time
from orchestrator.sweep.summary import restored
from orchestrator.sweep.tally import spelt
from orchestrator.tuning.goal import Goal, Range
from orchestrator.tuning.trials import Trial

FILES = ("study.toml", "trials.csv", "plot.png", "report.html")

_MOST_LISTED = 1000


@dataclass(frozen=True)
class Findings:
    """A search, as far as it has come."""

    document: Document
    controller: str
    ranges: Sequence[Range]
    goal: Goal
    before: Trial
    """With the study's own options."""
    trials: Sequence[Trial]
    cause: str = ""
    """Why it ended early."""

    def is_feasible(self, trial: Trial) -> bool:
        """Say whether a trial has a finite objective and keeps every constraint."""
        objective, *constraints = self.goal.scores(trial.figures)
        return isfinite(objective) and all(excess <= 0 for excess in constraints)

    @cached_property
    def best(self) -> Trial | None:
        """The best feasible trial."""
        feasible = filter(self.is_feasible, self.trials)
        return min(feasible, key=lambda trial: self.goal.scores(trial.figures)[0], default=None)

    @property
    def failure(self) -> str:
        """Why there is no answer; "" if there is."""
        kept = " and ".join(map(str, (f"a finite {self.goal.kpi}", *self.goal.constraints)))
        none = (
            f"none of {len(self.trials):,} trials has {kept}. Widen a range, or ease a constraint."
        )
        return self.cause or ("" if self.best else none)

    def options(self, trial: Trial) -> dict[str, Any]:
        """Return a trial's value of each varied option; None for one that the study leaves out."""
        own = [own_value(self.document, self.controller, it.option) for it in self.ranges]
        return {
            it.option: value for it, value in zip(self.ranges, trial.values or own, strict=True)
        }

    def kpis(self, trial: Trial) -> dict[str, float]:
        """Return a trial's KPIs: over draws, the worst of a constrained one, else the mean."""
        draws = trial.figures if trial.done and not trial.cause else [{}]
        means = {key: sum(draw[key] for draw in draws) / len(draws) for key in draws[0]}
        worst = zip(self.goal.constraints, self.goal.worst(draws), strict=True)
        objective = {self.goal.kpi: self.goal.objective(draws)}
        first = objective | {it.kpi: value for it, value in worst} | objective
        return first | {key: value for key, value in means.items() if key not in first}

    @cached_property
    def tuned(self) -> Document:
        """The study with the best options, and with their controller first."""
        options = self.options(self.best) if self.best else {}
        prefix = f"controllers.{self.controller}"
        document = self.document.with_values({f"{prefix}.{k}": it for k, it in options.items()})
        tables = document.data["controllers"]
        return document.with_values(
            {"controllers": {self.controller: tables[self.controller]} | tables}
        )


def own_value(document: Document, controller: str, option: str) -> Any:
    """Return the value that the study gives a controller's dotted option; None if it gives none."""

    def find(table: Any, path: str) -> Any:
        if isinstance(table, list):
            table = {str(index): value for index, value in enumerate(table)}
        if not isinstance(table, Mapping) or path in table:
            return table[path] if isinstance(table, Mapping) else table
        key = next((key for key in table if path.startswith(f"{key}.")), None)
        return None if key is None else find(table[key], path[len(key) + 1 :])

    return find(document.data["controllers"][controller], option)


def save(found: Findings, ledger: Ledger, folder: Path, sources: Sequence[Path]) -> None:
    """Save a search. study.toml is there only if it has an answer."""
    from orchestrator.results.figures import png
    from orchestrator.sweep import charts

    best, files = found.best, dict[str, Any]()
    warnings = [*(best.warnings if best else ()), *_doubts(found)]
    if not found.failure:
        try:
            files["study.toml"] = _study_file(found, folder).encode()
        except InputError as error:
            warnings.append(f"there is no study.toml, since {error.cause} Use `tuning.study`.")
    ends = {"before": found.before} | ({"after": best} if best else {})
    summary = {
        "status": "failed" if found.failure else "ok",
        "cause": found.failure or None,
        "warnings": warnings,
        "controller": found.controller,
        "goal": f"{'minimize' if found.goal.sign > 0 else 'maximize'} {found.goal.kpi}",
        "constraints": list(map(str, found.goal.constraints)),
        "ranges": {it.option: (it.low, it.high) for it in found.ranges},
        "trials": len(found.trials),
        "samples": ledger.fact("settings")["samples"],
        **{
            name: {
                "options": found.options(it),
                "kpis": (kpis := found.kpis(it)),
                "never": never(kpis),
            }
            for name, it in ends.items()
        },
        "units": ledger.fact("units"),
        **ledger.fact("provenance"),
    }
    traced = (course_of(ledger, name, found.controller, it.numbers) for name, it in ends.items())
    courses = [course for course in traced if course]
    files["trials.csv"] = b"".join(_csv(found))
    files["plot.png"] = png(charts.over_time(ledger, courses))
    parts = [*_head(summary), *over_time(ledger, courses, files["plot.png"]), *_trade_off(found)]
    parts += provenance(ledger.fact("provenance"))
    files["report.html"] = page.page(f"{ledger.fact('title')}: tuning {found.controller}", parts)
    save_folders({Folder(folder, sources): Contents(files, summary)})


def before_and_after(summary: Mapping[str, Any]) -> Lines:
    """Return the options and the KPIs with the study's own options and the best, the head first."""
    ends = [summary["before"], summary.get("after", {"options": {}, "kpis": {}, "never": ()})]
    kpis = [restored(end["kpis"], end["never"]) for end in ends]
    lines: Lines = [("", "before", "after", "unit")]
    for option in summary["ranges"]:
        values = (end["options"].get(option) for end in ends)
        lines.append((option, *(NOT_APPLICABLE if it is None else spelt(it) for it in values), ""))
    for place, key in enumerate(kpis[1] | kpis[0]):
        cells = [shown(key, each.get(key)) for each in kpis]
        is_goal = place <= len(summary["constraints"])
        if is_goal or (key in summary["units"] and cells[0] != cells[1] and "_seconds" not in key):
            lines.append((key, *cells, summary["units"].get(key, "")))
    return lines


def _doubts(found: Findings) -> Iterator[str]:
    if found.best and found.before.done and found.is_feasible(found.before):
        before, after = (found.goal.scores(it.figures)[0] for it in (found.before, found.best))
        if before < after:
            yield "the study's own options do better than every trial. Let the ranges take them in."
    for each, value in zip(found.ranges, found.best.values if found.best else (), strict=False):
        if value in (each.low, each.high) and value != 0:
            yield f"the best {each.option}, {value:g}, is at an end of its range. Try a wider one."


def _study_file(found: Findings, folder: Path) -> str:
    """Other controllers that exist only as Python objects are left out."""
    tables = found.tuned.data["controllers"]
    kept = {
        k: it for k, it in tables.items() if k == found.controller or isinstance(it["type"], str)
    }
    return study_text(replace(found.tuned, data={**found.tuned.data, "controllers": kept}), folder)


def _csv(found: Findings) -> Iterator[bytes]:
    rows = [found.kpis(trial) for trial in found.trials]
    keys = list(dict.fromkeys(key for row in rows for key in row))
    yield csv_line(("trial", "status", *(it.option for it in found.ranges), *keys, "cause"))
    for number, (trial, row) in enumerate(zip(found.trials, rows, strict=True)):
        figures = (row.get(key, nan) for key in keys)
        yield csv_line((number, _status(found, trial), *trial.values, *figures, trial.cause))


def _status(found: Findings, trial: Trial) -> str:
    return "failed" if trial.cause else "ok" if found.is_feasible(trial) else "infeasible"


def _head(summary: Mapping[str, Any]) -> Iterator[page.Html]:
    words = " such that ".join(
        filter(None, (summary["goal"], " and ".join(summary["constraints"])))
    )
    yield page.paragraph(f"{summary['trials']:,} trials to {words}.")
    if draws := summary["samples"]:
        yield page.paragraph(
            f"Of {draws:,} draws, a constrained KPI is the worst, and others the mean."
        )
    if summary["cause"]:
        yield page.paragraph(f"The search failed: {summary['cause']}", "failure")
    yield from (page.paragraph(warning, "warning") for warning in summary["warnings"])
    head, *lines = before_and_after(summary)
    ends = [restored(it["kpis"], it["never"]) for it in map(summary.get, ("before", "after")) if it]
    best = {
        (row, 1 + place)
        for row, (key, *_) in enumerate(lines)
        for place in best_of(key, [end.get(key, nan) for end in ends])
    }
    yield page.heading("Before and after")
    yield page.table(head, lines, range(1, 3), best)


def _trade_off(found: Findings) -> Iterator[page.Html]:
    from orchestrator.results.figures import png
    from orchestrator.tuning.charts import trade_off

    yield page.heading("The trade-off")
    yield page.image(png(trade_off(found)), "The objective against each constraint and option")
    keys = list(dict.fromkeys((found.goal.kpi, *(it.kpi for it in found.goal.constraints))))
    head = ("trial", "status", *(it.option for it in found.ranges), *keys)
    listed = found.trials[:_MOST_LISTED]
    rows = (
        (
            str(number),
            _status(found, trial),
            *map(spelt, trial.values),
            *(shown(key, found.kpis(trial)[key]) for key in keys),
        )
        for number, trial in enumerate(listed)
    )
    best = {(row, len(head) - len(keys)) for row, trial in enumerate(listed) if trial is found.best}
    yield page.heading("Each trial")
    yield page.table(head, rows, range(2, len(head)), best)
