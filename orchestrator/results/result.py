"""The Result of a run: its table, KPIs, plot and files."""

import os
import sys
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from orchestrator.results.folder import RUN_FILES, SUMMARY, Contents, Folder, save_folders
from orchestrator.results.kpis import score
from orchestrator.results.record import Record
from orchestrator.results.report import findings, report
from orchestrator.results.storage import csv_pieces, describe, load_record
from orchestrator.results.text import file_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Result:
    """One run, finished or failed. Everything is derived from `record` when first asked for."""

    def __init__(self, record: Record) -> None:
        self.record = record

    @property
    def status(self) -> Literal["ok", "failed"]:
        return "failed" if self.record.cause else "ok"

    @property
    def cause(self) -> str:
        """Why the run failed; "" if it did not."""
        return self.record.cause

    @cached_property
    def frame(self) -> "DataFrame":
        """The columns of results.csv, `time` among them."""
        from pandas import DataFrame

        rows = self.record.rows
        return DataFrame(rows.array(), columns=list(rows.columns), copy=False)

    @cached_property
    def kpis(self) -> dict[str, float]:
        """The KPIs, keyed `LOOP.VARIABLE.KPI` and `LOOP.KPI`. NaN is one that does not apply."""
        return score(self.record)

    def plot(self) -> "Figure":
        """Return the plot. If pyplot has been imported, `pyplot.show()` shows it."""
        pyplot = sys.modules.get("matplotlib.pyplot")
        return _plot(self, pyplot.figure() if pyplot else None)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Save results.csv, summary.json, plot.png and report.html, and return the folder."""
        place = Folder(folder, self.record.sources)
        save_folders({place: contents_of(self, place)})
        return place.path

    def __repr__(self) -> str:
        return f"<Result of {_title(self)}: {self.status}, {len(self.record.rows):,} rows>"

    def _repr_html_(self) -> str:
        return "\n".join(findings({_controllers(self) or "value": self}, _png(self)))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open the folder that a run was saved in."""
    return Result(load_record(Path(folder).expanduser()))


def verdict(result: Result) -> dict[str, Any]:
    """Return how a run went, as keys of a summary."""
    return {
        "status": result.status,
        "cause": result.cause or None,
        "warnings": result.record.warnings,
        "kpis": result.kpis,
    }


def contents_of(result: Result, folder: Folder) -> Contents:
    """Return the files of a run. An attachment whose name is taken gets a number."""
    record, plot = result.record, _png(result)
    files: dict[str, Any] = {
        "results.csv": csv_pieces(record.rows),
        "plot.png": plot,
        "report.html": report(_title(result), {_controllers(result) or "value": result}, plot),
    }
    taken, homes = {*RUN_FILES, SUMMARY}, {}
    for name, text in record.attachments.items():
        home = file_name(name, lambda it: it.casefold() not in taken and not folder.objection(it))
        taken.add(home.casefold())
        homes[name], files[home] = home, text.encode(errors="replace")
    return Contents(files, {**verdict(result), **record.provenance, "run": describe(record, homes)})


def _controllers(result: Result) -> str:
    return ", ".join(loop.controller for loop in result.record.loops if loop.controller)


def _title(result: Result) -> str:
    return ": ".join(filter(None, (result.record.title, _controllers(result))))


def _plot(result: Result, figure: "Figure | None" = None) -> "Figure":
    from orchestrator.results.plots import plot_runs

    title = _title(result) + (" (failed)" if result.cause else "")
    return plot_runs(title, {"": result.record}, figure)


def _png(result: Result) -> bytes:
    from orchestrator.results.figures import png

    return png(_plot(result))
