"""`zoh sweep`"""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from orchestrator.cli import display
from orchestrator.cli.options import CompilerOption, OutOption, SetOption, StudyArgument
from orchestrator.errors import InputError


def command(
    study: StudyArgument,
    samples: Annotated[
        int | None, typer.Option(metavar="N", help="Draws from [uncertain] into `actual`.")
    ] = None,
    grid: Annotated[
        list[str] | None, typer.Option(metavar="KEY=A,B,C", help="Values of a key of the study.")
    ] = None,
    controller: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A controller. [default: every one]")
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="latin-hypercube|random|sobol", help="How to draw.")
    ] = "latin-hypercube",
    vary_noise: Annotated[
        bool, typer.Option("--vary-noise", help="Give each draw a seed of its own.")
    ] = False,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local workers. [default: one a core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler.")
    ] = None,
    timeout: Annotated[
        float | None, typer.Option(metavar="S", help="Seconds that one case may run.")
    ] = None,
    case: Annotated[
        int | None,
        typer.Option(metavar="N", help="Run one case of the sweep in DIR again, in full."),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    compiler: CompilerOption = None,
) -> None:
    """Run a study over a grid, Monte Carlo draws or both. Run it again to go on after a stop."""
    from orchestrator.study import parse_assignment, read_study
    from orchestrator.sweep.cases import Settings
    from orchestrator.sweep.running import Resources, Sweep, saved_case

    document = read_study(study, dict(map(parse_assignment, assignments or ())))
    folder = display.output_folder(out, f"{document.title}-sweep")
    if case is not None:
        from orchestrator.cli.single import run_and_save

        found = saved_case(document, folder, case, compiler)
        changed = document.with_values(found.changes)
        run_and_save(changed, found.controller, (), folder / f"case-{case}", compiler)
        return
    settings = Settings(samples, _axes(grid or []), controller or [], method, vary_noise)
    sweep = Sweep(document, settings, Resources(workers, scheduler, timeout), compiler)
    display.show_builds(sweep.prepared.builds)
    with display.progress_bar(f"{sweep.prepared.cases.count:,} cases") as progress:
        result = sweep.run(folder, lambda text: print(text, flush=True), progress)
    _show(result.summary, folder)


def _axes(texts: list[str]) -> dict[str, list[Any]]:
    from orchestrator.study import parse_values

    axes: dict[str, list[Any]] = {}
    for key, values in map(parse_values, texts):
        if axes.setdefault(key, values) is not values:
            raise InputError(f"the grid has {key} twice.", fix="List all its values at once.")
    return axes


def _show(summary: dict[str, Any], folder: Path) -> None:
    from orchestrator.sweep.report import limit_rows

    cases, medians = summary["cases"], summary["medians"]
    keys = dict.fromkeys(key for each in medians.values() for key in each)
    rows = [
        (key, *("-" if each[key] is None else f"{each[key]:.4g}" for each in medians.values()))
        for key in keys
    ]
    display.show_table([("median", *medians), *rows])
    display.show_table(limit_rows(summary))
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    if cases["failed"]:
        print(f"warning: {cases['failed']:,} cases failed; cases.csv says why.", file=sys.stderr)
    print(f"{cases['done']:,} cases saved in {folder}; open {folder / 'report.html'}")
