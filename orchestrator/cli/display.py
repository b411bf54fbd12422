"""What the commands that run studies show on the terminal."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from orchestrator.results import Result


def output_folder(out: Path | None, title: str) -> Path:
    """Return the folder that was asked for, or the default one."""
    return Path("results") / title if out is None else out


def load_reporting() -> None:
    """Import what saving needs now, while another process is busy with the study."""
    import_module("orchestrator.results.plots")


def show_builds(builds: Mapping[str, str]) -> None:
    """Say which compiler made each plant."""
    for plant, origin in builds.items():
        print(f"{plant}: {origin}", flush=True)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Yield a function that takes the share done. Only a terminal is shown anything."""
    if not sys.stderr.isatty():
        yield lambda share: None
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=1.0)
        yield lambda share: bar.update(task, completed=share)


def show_results(results: Mapping[str, "Result"], folder: Path) -> None:
    """Print the warnings, the KPI table and where the files are."""
    from orchestrator.results import kpi_table

    for name, result in results.items():
        for warning in result.record.warnings:
            print(f"warning: {f'{name}: ' if len(results) > 1 else ''}{warning}", file=sys.stderr)
    if any(result.kpis for result in results.values()):
        print(kpi_table(results))
    print(f"Saved in {folder}; open {folder / 'report.html'}")
