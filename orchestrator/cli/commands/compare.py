"""`zoh compare`"""

import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path

import click

from orchestrator.cli import display, options
from orchestrator.errors import InputError, RunError, ZohError


@click.command()
@options.study
@click.option(
    "--controller", metavar="NAME", multiple=True, help="A controller. [default: every one]"
)
@options.assignments
@options.out
@options.compiler
def command(
    study: str,
    controller: Sequence[str],
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Run the controllers of a study on the same task, and compare them."""
    began = time.time()
    from orchestrator.results import Comparison, check_comparison
    from orchestrator.results.folder import reserved
    from orchestrator.runs.processes.remote_study import isolated

    results = Comparison()
    failures: dict[str, ZohError] = {}
    with isolated(study, assignments, compiler) as opened, ExitStack() as stack:
        overview = opened.check(controller, every=True, meanwhile=display.load_reporting)
        folder = display.output_folder(out, f"{overview.title}-comparison")
        check_comparison(folder, overview.controllers, overview.sources)
        stack.enter_context(reserved(folder, began))
        display.show_builds(overview.builds)
        for name in overview.controllers:
            try:
                with display.progress_bar(name) as progress:
                    results[name] = opened.run(name, progress)
            except ZohError as error:  # the others still run, and are saved
                failures[name] = error
                if isinstance(error, RunError) and error.result is not None:
                    results[name] = error.result
            if opened.interrupted.is_set():
                failures.setdefault(name, RunError("the comparison was interrupted after it."))
                break
        opened.sandbox.hang_up()
        if results:
            display.save_and_show(results, lambda: results.save(folder))
    if failures:
        refused = any(isinstance(error, InputError) for error in failures.values())
        causes = "\n".join(f"{name}: {error}" for name, error in failures.items())
        raise (InputError if refused else RunError)(causes) from next(iter(failures.values()))
