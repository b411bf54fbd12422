"""`zoh tune`"""

import json
import sys
from collections.abc import Sequence
from pathlib import Path

import click

from orchestrator.cli import display, options
from orchestrator.errors import InputError


@click.command()
@options.study
@click.option("--controller", metavar="NAME", help="The controller, if there are several.")
@click.option("--vary", metavar="OPTION=LOW:HIGH", multiple=True, help="An option's range.")
@click.option("--minimize", metavar="KPI", help="The KPI to make small, such as iae.")
@click.option("--maximize", metavar="KPI", help="Or the KPI to make large.")
@click.option("--such-that", metavar='"KPI<=X"', multiple=True, help="A constraint, <= or >=.")
@click.option("--trials", metavar="N", default=60, help="How many choices to try.")
@click.option("--samples", metavar="N", type=int, help="Try each on N draws from [uncertain].")
@options.workers
@options.scheduler
@options.timeout
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    controller: str | None,
    vary: Sequence[str],
    minimize: str | None,
    maximize: str | None,
    such_that: Sequence[str],
    trials: int,
    samples: int | None,
    workers: int | None,
    scheduler: str | None,
    timeout: float | None,
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Search a controller's options for the best KPI. Run it again to go on after a stop."""
    from orchestrator.results.text import aligned
    from orchestrator.study import parse_assignment, read_study
    from orchestrator.sweep.engine import Resources
    from orchestrator.tuning.goal import parse_range
    from orchestrator.tuning.report import before_and_after
    from orchestrator.tuning.running import Request, Tuner

    if len(ranges := dict(map(parse_range, vary))) < len(vary):
        raise InputError("an option has two ranges.", fix="Give each option one --vary.")
    document = read_study(study, dict(map(parse_assignment, assignments)))
    folder = display.output_folder(out, f"{document.title}-tuning")
    request = Request(controller, ranges, minimize, maximize, such_that, trials, samples)
    tuner = Tuner(document, request, Resources(workers, scheduler, timeout), compiler)
    display.show_builds(tuner.sweep.prepared.builds)
    with display.progress_bar(f"{trials:,} trials") as progress:
        tuner.run(folder, lambda text: print(text, flush=True), progress)
    summary = json.loads((folder / "summary.json").read_bytes())
    for warning in summary["warnings"]:
        print(f"warning: {warning}", file=sys.stderr)
    print(aligned(before_and_after(summary), range(1, 3)))
    print(f"Saved in {folder}; open {folder / 'report.html'}")
    print(f"To run the best: zoh run {folder / 'study.toml'}")
