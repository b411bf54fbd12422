"""`zoh run`"""

from typing import Annotated

import typer

from orchestrator.cli import display
from orchestrator.cli.options import CompilerOption, OutOption, SetOption, StudyArgument
from orchestrator.errors import RunError


def command(
    study: StudyArgument,
    controller: Annotated[
        list[str] | None,
        typer.Option(metavar="[LOOP=]NAME", help="The controller. [default: each loop's first]"),
    ] = None,
    assignments: SetOption = None,
    out: OutOption = None,
    compiler: CompilerOption = None,
) -> None:
    """Run a study, and save its results, plot and report."""
    from orchestrator.results import check_folder
    from orchestrator.runs.isolation import isolated

    with isolated(study, assignments or (), compiler) as opened:
        overview = opened.check(controller, meanwhile=display.load_reporting)
        folder = display.output_folder(out, overview.title)
        check_folder(folder, overview.sources)
        display.show_builds(overview.builds)
        failure = None
        try:
            with display.progress_bar(overview.title) as progress:
                result = opened.run(controller, progress)
        except RunError as error:
            if error.result is None:
                raise
            result, failure = error.result, error
        opened.sandbox.hang_up()
        result.save(folder)
    label = ", ".join(loop.controller for loop in result.record.loops)
    display.show_results({label: result}, folder)
    if failure is not None:
        raise failure
