"""Gives a failure the rows that were recorded before it."""

from typing import TypeVar

from orchestrator.errors import INTERRUPTED
from orchestrator.master.recording import Recording
from orchestrator.results import Result

Failure = TypeVar("Failure", bound=BaseException)


def with_rows(error: Failure, recording: Recording) -> Failure:
    """Set `error.result`, if the run had begun. A KeyboardInterrupt gets one too."""
    if recording.opening is not None:
        cause = str(error) or recording.blame(INTERRUPTED)
        vars(error)["result"] = Result(recording.finish(cause))
    return error
