"""Several controllers on one task: a folder for each, and one plot, table and report for all."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, RunError, suggest
from orchestrator.results.folder import RUN_FILES, SUMMARY, Contents, Folder, save_folders
from orchestrator.results.report import findings, report
from orchestrator.results.rescue import save_or_rescue
from orchestrator.results.result import (
    Result,
    contents_of,
    known_columns,
    new_figure,
    save_rows_that_fit,
    verdict,
)
from orchestrator.results.scoreboard import kpi_csv, kpi_keys, kpi_table
from orchestrator.results.text import file_name

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FILES = ("kpis.csv", "plot.png", "report.html")


class Comparison(dict[str, Result]):
    """Several controllers on one task: a dictionary of their Results, by name.

    In a notebook it shows as its steps, plot and KPIs.
    """

    @property
    def kpis(self) -> "DataFrame":
        """A row for each controller and a column for each KPI, as in kpis.csv."""
        from pandas import DataFrame, Index

        rows = [result.kpis for result in self.values()]
        return DataFrame(rows, Index(list(self), name="controller"), kpi_keys(self))

    @property
    def steps(self) -> "DataFrame":
        """The rows of every run's `steps`, after a column `controller`."""
        from pandas import concat

        frames = {name: result.steps for name, result in self.items()}
        return concat(frames, names=["controller"]).reset_index(0).reset_index(drop=True)

    def plot(self, columns: str | Sequence[str] | None = None) -> "Figure":
        """Return the runs laid over each other: `columns`, or by default the loops' variables."""
        records = [result.record for result in self.values()]
        chosen = None if columns is None else known_columns(records, columns)
        return _plot(self, new_figure(), chosen)

    def save(self, folder: str | os.PathLike[str]) -> Path:
        """Save what `zoh compare` does, and return the folder."""
        return save_comparison(self, folder)

    def __missing__(self, name: str) -> Result:
        error = KeyError(name)
        error.add_note(suggest(str(name), self))
        raise error

    def __str__(self) -> str:
        return kpi_table(self)

    def _repr_html_(self) -> str | None:
        return "\n".join(findings(self, _png(self))) if self else None


def check_comparison(
    folder: str | os.PathLike[str], names: Iterable[str], sources: Iterable[Path] = ()
) -> None:
    """Refuse, before the runs, a folder where saving would overwrite a file that is not zoh's."""
    sources = tuple(sources)
    top = Folder(folder, sources)
    top.check(_FILES)
    for home in _homes(names).values():
        Folder(top.path / home, sources).check(RUN_FILES)


def save_comparison(results: Mapping[str, Result], folder: str | os.PathLike[str]) -> Path:
    """Save each run in `folder/NAME`, and the comparison in `folder`, which is returned."""
    if not results:
        raise InputError("there are no runs to compare.", fix="Give the study a controller.")
    path = Path(folder).expanduser()
    return save_or_rescue(path, partial(_save, results), partial(_save_part, results))


def _save_part(results: Mapping[str, Result], folder: Path) -> str:
    saved = []
    for name, home in _homes(results).items():
        try:
            saved.append(f"{save_rows_that_fit(results[name], folder / home)} of {name}")
        except RunError:
            if not saved:
                raise
    return "; ".join(saved)


def _save(results: Mapping[str, Result], folder: Path) -> None:
    sources = {source for result in results.values() for source in result.record.sources}
    top, homes = Folder(folder, sources), _homes(results)
    contents = {}
    for name, result in results.items():
        place = Folder(top.path / homes[name], sources)
        contents[place] = contents_of(result, place)

    plot = _png(results)
    files = (kpi_csv(results), plot, report(_title(results), results, plot, homes))
    failures = [f"{name}: {result.cause}" for name, result in results.items() if result.cause]
    summary = {
        "status": "failed" if failures else "ok",
        "cause": "\n".join(failures) or None,
        "runs": {name: {"folder": homes[name], **verdict(each)} for name, each in results.items()},
    }
    contents[top] = Contents(dict(zip(_FILES, files, strict=True)), summary)
    save_folders(contents)


def _title(results: Mapping[str, Result]) -> str:
    return next(iter(results.values())).record.title


def _plot(
    results: Mapping[str, Result],
    figure: "Figure | None" = None,
    columns: Sequence[str] | None = None,
) -> "Figure":
    from orchestrator.results.plots import plot_runs

    records = {
        f"{name} (failed)" if result.cause else name: result.record
        for name, result in results.items()
    }
    return plot_runs(_title(results), records, figure, columns)


def _png(results: Mapping[str, Result]) -> bytes:
    from orchestrator.results.figures import png

    return png(_plot(results))


def _homes(names: Iterable[str]) -> dict[str, str]:
    """Return each run's folder: its name, as far as file systems allow."""
    taken, homes = {*_FILES, *RUN_FILES, SUMMARY}, {}
    for name in names:
        homes[name] = file_name(name, lambda home: home.casefold() not in taken)
        taken.add(homes[name].casefold())
    return homes
