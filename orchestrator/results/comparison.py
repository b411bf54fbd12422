"""Several controllers on one task: a folder for each, and one plot, table and report for all."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from orchestrator.errors import InputError
from orchestrator.results.folder import RUN_FILES, SUMMARY, Contents, Folder, save_folders
from orchestrator.results.report import report
from orchestrator.results.result import Result, contents_of, verdict
from orchestrator.results.scoreboard import kpi_csv
from orchestrator.results.text import file_name

_FILES = ("kpis.csv", "plot.png", "report.html")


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
    from orchestrator.results.figures import png
    from orchestrator.results.plots import plot_runs

    if not results:
        raise InputError("there are no runs to compare.", fix="Give the study a controller.")
    sources = {source for result in results.values() for source in result.record.sources}
    top, homes = Folder(folder, sources), _homes(results)
    contents = {}
    for name, result in results.items():
        place = Folder(top.path / homes[name], sources)
        contents[place] = contents_of(result, place)

    title = next(iter(results.values())).record.title
    records = {
        f"{name} (failed)" if result.cause else name: result.record
        for name, result in results.items()
    }
    plot = png(plot_runs(title, records))
    files = (kpi_csv(results), plot, report(title, results, plot))
    failures = [f"{name}: {result.cause}" for name, result in results.items() if result.cause]
    summary = {
        "status": "failed" if failures else "ok",
        "cause": "\n".join(failures) or None,
        "runs": {name: {"folder": homes[name], **verdict(each)} for name, each in results.items()},
    }
    contents[top] = Contents(dict(zip(_FILES, files, strict=True)), summary)
    save_folders(contents)
    return top.path


def _homes(names: Iterable[str]) -> dict[str, str]:
    """Return each run's folder: its name, as far as file systems allow."""
    taken, homes = {*_FILES, *RUN_FILES, SUMMARY}, {}
    for name in names:
        homes[name] = file_name(name, lambda home: home.casefold() not in taken)
        taken.add(homes[name].casefold())
    return homes
