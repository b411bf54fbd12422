"""What the commands that run studies show on the terminal."""

import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.errors import ZohError

if TYPE_CHECKING:
    from orchestrator.results import Result

_MOST_STEPS = 40


def output_folder(out: Path | None, title: str) -> Path:
    """Return the folder that was asked for, or the default one."""
    return Path("results") / title if out is None else out.expanduser()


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


def save_and_show(results: Mapping[str, "Result"], save: Callable[[], Path]) -> None:
    """Save, and print the figures and where the files are. They are printed if saving fails too."""
    try:
        folder = save()
    except ZohError:
        show_results(results)
        for result in results.values():
            if result.cause:
                print(result.cause, file=sys.stderr)
        raise
    show_results(results)
    print(f"Saved in {folder}; open {folder / 'report.html'}")


def show_results(results: Mapping[str, "Result"]) -> None:
    """Print the warnings, the steps and the KPIs."""
    from orchestrator.results.scoreboard import WHOLE_RUN_NOTE, kpi_table, step_lines
    from orchestrator.results.text import aligned, printable

    for name, result in results.items():
        for warning in result.record.warnings:
            text = "\n".join(map(printable, warning.splitlines()))
            print(f"warning: {f'{name}: ' if len(results) > 1 else ''}{text}", file=sys.stderr)
    lines, numeric = step_lines(results)
    if len(lines) > 1:
        print(aligned(lines[: _MOST_STEPS + 1], numeric))
        more = len(lines) - 1 - _MOST_STEPS
        print(f"and {more:,} more, in summary.json\n" if more > 0 else "")
    if any(result.kpis for result in results.values()):
        print(kpi_table(results))
    if len(lines) > 1:
        print(WHOLE_RUN_NOTE)
