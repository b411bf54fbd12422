"""`zoh sweep`"""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from orchestrator.cli import display, options
from orchestrator.errors import InputError

_MOST_KPIS, _MOST_SETTINGS = 4, 50


@click.command()
@options.study
@click.option("--samples", metavar="N", type=int, help="Draws from [uncertain] into `actual`.")
@click.option("--grid", metavar="KEY=A,B,C", multiple=True, help="Values of a key of the study.")
@click.option(
    "--controller", metavar="NAME", multiple=True, help="A controller. [default: every one]"
)
@click.option(
    "--method",
    metavar="latin-hypercube|random|sobol",
    default="latin-hypercube",
    help="How to draw.",
)
@click.option("--vary-noise", is_flag=True, help="Give each draw a seed of its own.")
@options.workers
@options.scheduler
@options.timeout
@click.option(
    "--case", metavar="N", type=int, help="Run one case of the sweep in DIR again, in full."
)
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    samples: int | None,
    grid: Sequence[str],
    controller: Sequence[str],
    method: str,
    vary_noise: bool,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
    case: int | None,
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Run a study over a grid, Monte Carlo draws or both. Run it again to go on after a stop."""
    from orchestrator.study import parse_assignment, read_study
    from orchestrator.sweep.cases import Settings
    from orchestrator.sweep.engine import Resources
    from orchestrator.sweep.running import Sweep, saved_case

    document = read_study(study, dict(map(parse_assignment, assignments)))
    folder = display.output_folder(out, f"{document.title}-sweep")
    if case is not None:
        from orchestrator.cli.single import run_and_save

        found = saved_case(document, folder, case, compiler)
        changed = document.with_values(found.changes)
        run_and_save(changed, found.controller, (), folder / f"case-{case}", compiler)
        return
    settings = Settings(samples, _axes(grid), list(controller), method, vary_noise)
    sweep = Sweep(document, settings, Resources(workers, scheduler, timeout), compiler)
    display.show_builds(sweep.prepared.builds)
    with display.progress_bar(f"{sweep.prepared.cases.count:,} cases") as progress:
        result = sweep.run(folder, lambda text: print(text, flush=True), progress)
    _show(result.summary, folder)


def _axes(texts: Sequence[str]) -> dict[str, list[Any]]:
    from orchestrator.study import parse_values

    axes: dict[str, list[Any]] = {}
    for key, values in map(parse_values, texts):
        if axes.setdefault(key, values) is not values:
            raise InputError(f"the grid has {key} twice.", fix="List all its values at once.")
    return axes


def _show(summary: dict[str, Any], folder: Path) -> None:
    from orchestrator.results.text import aligned
    from orchestrator.sweep.summary import limit_lines, median_lines, setting_lines, telling_kpis

    cases, draws = summary["cases"], summary["sweep"]["samples"]
    if summary["settings"]:
        keys = telling_kpis(summary)[:_MOST_KPIS]
        tables = [setting_lines(summary, {key: key for key in keys})[: _MOST_SETTINGS + 1]]
        print(f"Medians over {draws:,} draws:\n" if draws else "", end="")
    else:
        tables = [median_lines(summary), limit_lines(summary)]
    for table in tables:
        if len(table) > 1:
            print(aligned(table, numeric=range(1, len(table[0]))), end="\n\n")
    if len(summary["settings"]) > _MOST_SETTINGS:
        print(f"These are the first {_MOST_SETTINGS} settings.")
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if cases["failed"]:
        print(f"warning: {cases['failed']:,} cases failed; cases.csv says why.", file=sys.stderr)
    print(f"{cases['done']:,} cases saved in {folder}; open {folder / 'report.html'}")
