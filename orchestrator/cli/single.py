"""One run, from the study to the saved folder and the table on the terminal."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from orchestrator.cli import display
from orchestrator.errors import RunError
from orchestrator.runs.processes.remote_study import isolated

if TYPE_CHECKING:
    from orchestrator.runs.plugins.choice import Wanted
    from orchestrator.study import Document


def run_and_save(
    study: "str | Document",
    controller: "Wanted",
    assignments: Sequence[str],
    out: Path | None,
    compiler: str | None,
) -> None:
    """Run in a process of its own. A run that fails is saved as far as it came, and then raises."""
    began = time.time()
    with isolated(study, assignments, compiler) as opened:
        overview = opened.check(controller, meanwhile=display.load_reporting)
        folder = display.output_folder(out, overview.title)
        from orchestrator.results.folder import check_folder, reserved  # loaded by now

        check_folder(folder, overview.sources)
        with reserved(folder, began):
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
            label = ", ".join(loop.controller for loop in result.record.loops)
            display.save_and_show({label: result}, lambda: result.save(folder))
    if failure is not None:
        raise failure
