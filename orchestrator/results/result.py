"""The Result of a run: its table, KPIs, plot and files."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from orchestrator.errors import InputError, RunError, suggest
from orchestrator.results.folder import RUN_FILES, SUMMARY, Contents, Folder, save_folders
from orchestrator.results.kpis import score
from orchestrator.results.record import Record
from orchestrator.results.report import findings, report
from orchestrator.results.rescue import save_or_rescue
from orchestrator.results.scoreboard import never
from orchestrator.results.steps import FIGURES, Step, steps_of
from orchestrator.results.storage import csv_pieces, describe, load_record
from orchestrator.results.text import file_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame, Series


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
        return score(self.record, self.responses)

    @cached_property
    def responses(self) -> list[Step]:
        """What `steps` is made from, with each window's end, setpoint and band."""
        return steps_of(self.record)

    @cached_property
    def steps(self) -> "DataFrame":
        """A row for each event and controlled variable, with the figures of its response.

        Times are in seconds and `overshoot` is in percent of the step. NaN is a figure that does
        not apply, and infinity a time that never came.
        """
        from pandas import DataFrame

        columns = ["loop", "variable", "time", "kind", "signal", *FIGURES]
        return DataFrame([step.entry() for step in self.responses], columns=columns)

    def __getitem__(self, column: str) -> "Series":
        """Return one column, such as `"tanks.h2"`, indexed by time in seconds."""
        from pandas import Index, Series

        rows, (name,) = self.record.rows, known_columns([self.record], column)
        return Series(rows.column(name), Index(rows.column("time"), name="time"), name=name)

    def __contains__(self, column: object) -> bool:
        return column in self.record.rows.columns

    def plot(self, columns: str | Sequence[str] | None = None) -> "Figure":
        """Return a panel for each of `columns`, or by default for the loops' variables.

        If pyplot has been imported, `pyplot.show()` shows the figure.
        """
        chosen = None if columns is None else known_columns([self.record], columns)
        return _plot(self, new_figure(), chosen)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Save results.csv, summary.json, plot.png and report.html, and return the folder.

        If they cannot be saved there, they are saved beside it, and the error says where.
        """
        path = Path(folder).expanduser()
        return save_or_rescue(path, partial(_save, self), partial(save_rows_that_fit, self))

    def __repr__(self) -> str:
        return f"<Result of {_title(self)}: {self.status}, {len(self.record.rows):,} rows>"

    def _repr_html_(self) -> str:
        return "\n".join(findings({_controllers(self) or "value": self}, _png(self)))


def load_result(folder: str | os.PathLike[str]) -> Result:
    """Open the folder that a run was saved in, by this release or an earlier one."""
    return Result(load_record(Path(folder).expanduser()))


def known_columns(records: Sequence[Record], wanted: str | Sequence[str]) -> list[str]:
    """Return the wanted columns as a list, or refuse one that none of the runs has."""
    names = (
        [wanted] if isinstance(wanted, str) or not isinstance(wanted, Iterable) else list(wanted)
    )
    known = dict.fromkeys(column for record in records for column in record.rows.columns)
    for name in names:
        if name not in known:
            fix = f"{suggest(str(name), known)} A plant's `record` adds more.".strip()
            raise NoSuchColumn(f'there is no column "{name}".', fix=fix)
    return names


class NoSuchColumn(InputError, KeyError):
    """What indexing by a wrong name raises, as a refusal and as any mapping would."""


def new_figure() -> "Figure | None":
    """Return a figure of pyplot's, if the user works with that."""
    pyplot = sys.modules.get("matplotlib.pyplot")
    return pyplot.figure() if pyplot else None


def _save(result: Result, folder: Path) -> None:
    place = Folder(folder, result.record.sources)
    save_folders({place: contents_of(result, place)})


def save_rows_that_fit(result: Result, folder: Path) -> str:
    """Save as many first rows as there is room for, with no pictures, and say how many."""
    record, place = result.record, Folder(folder, result.record.sources)
    count = total = len(record.rows)
    while True:
        words = f"{count:,} of {total:,} rows"
        cause = f"{record.cause}\nThere was room for {words}, and for no plot or report.".strip()
        part = Result(replace(record, rows=record.rows.head(count), cause=cause, attachments={}))
        written = [0]
        pieces = _counted(csv_pieces(part.record.rows), written)
        try:
            save_folders({place: Contents({"results.csv": pieces}, _summary(part, {}))})
        except RunError:
            if count <= 1:
                raise
            count = max(1, min(written[0], count * 9 // 10), count // 8)
        else:
            return f"The first {words}"


def _counted(pieces: Iterable[bytes], written: list[int]) -> Iterator[bytes]:
    """Pass pieces on, and count in `written` the lines of those that were taken whole."""
    for piece in pieces:
        yield piece
        written[0] += piece.count(b"\n")


def _summary(result: Result, attachments: Mapping[str, str]) -> dict[str, Any]:
    record = result.record
    return {**verdict(result), **record.provenance, "run": describe(record, attachments)}


def verdict(result: Result) -> dict[str, Any]:
    """Return how a run went, as keys of a summary."""
    return {
        "status": result.status,
        "cause": result.cause or None,
        "warnings": result.record.warnings,
        "steps": [step.entry() for step in result.responses],
        "kpis": result.kpis,
        "never": never(result.kpis),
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
    return Contents(files, _summary(result, homes))


def _controllers(result: Result) -> str:
    return ", ".join(loop.controller for loop in result.record.loops if loop.controller)


def _title(result: Result) -> str:
    return ": ".join(filter(None, (result.record.title, _controllers(result))))


def _plot(
    result: Result, figure: "Figure | None" = None, columns: Sequence[str] | None = None
) -> "Figure":
    from orchestrator.results.plots import plot_runs

    title = _title(result) + (" (failed)" if result.cause else "")
    return plot_runs(title, {"": result.record}, figure, columns)


def _png(result: Result) -> bytes:
    from orchestrator.results.figures import png

    return png(_plot(result))
