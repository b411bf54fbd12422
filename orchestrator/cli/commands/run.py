"""`zoh run`"""

from orchestrator.cli.options import (
    CompilerOption,
    ControllerOption,
    OutOption,
    SetOption,
    StudyArgument,
)


def command(
    study: StudyArgument,
    controller: ControllerOption = None,
    assignments: SetOption = None,
    out: OutOption = None,
    compiler: CompilerOption = None,
) -> None:
    """Run a study, and save its results, plot and report."""
    from orchestrator.cli.single import run_and_save

    run_and_save(study, controller, assignments or (), out, compiler)
