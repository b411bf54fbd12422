"""Runs a study in another process, and keeps its rows whatever becomes of that process."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from typing import TYPE_CHECKING

from orchestrator.board import TIME
from orchestrator.errors import INTERRUPTED, RunError
from orchestrator.runs.processes.sandbox import Died, Sandbox
from orchestrator.runs.processes.watchdog import HangWatch, deferred_interrupts

if TYPE_CHECKING:
    from orchestrator.master import Message
    from orchestrator.results import Result
    from orchestrator.runs.plugins.choice import Wanted
    from orchestrator.study import Document


@dataclass(frozen=True)
class Overview:
    """A study that has passed every check short of building its controllers."""

    title: str
    controllers: tuple[str, ...]
    builds: Mapping[str, str]
    """For each plant, a phrase that says where its FMU came from."""
    sources: tuple[Path, ...]


@dataclass(frozen=True)
class IsolatedStudy:
    """The parent's side. It imports nothing heavy until the child has been started."""

    sandbox: Sandbox
    interrupted: Event

    def check(
        self, wanted: "Wanted", *, every: bool = False, meanwhile: Callable[[], object] = tuple
    ) -> Overview:
        """Check the study and the controllers wanted, and compile the plants.

        With `every`, each is for a run of its own, and none wanted stands for all.
        """
        self.sandbox.post("check", wanted, every)
        meanwhile()
        try:
            return self.sandbox.wait(print, self._interruption)
        except Died as death:
            raise RunError(
                f"zoh {death} while it read the study and compiled its plants."
            ) from None

    def run(self, wanted: "Wanted", progress: Callable[[float], object] = float) -> "Result":
        """Run once. If it begins and then fails, the RunError carries the rows so far."""
        from orchestrator.master.recording import Recording
        from orchestrator.results import Result
        from orchestrator.results.rows import StorageFull
        from orchestrator.runs.failures import with_rows

        recording, watch = Recording(self.sandbox.board), HangWatch(self.sandbox.board)

        full: list[StorageFull] = []

        def receive(message: "Message") -> None:
            try:
                recording.receive(message)
            except StorageFull as error:  # what the child sends until it has ended is kept too
                full.append(error)

        def verdict() -> str | None:
            progress(recording.progress)
            cast = recording.opening.cast if recording.opening else None
            return INTERRUPTED if full else self._interruption() or watch.verdict(cast)

        self.sandbox.post("run", wanted)
        try:
            self.sandbox.wait(receive, verdict)
        except Died as death:
            if full:
                full[0].place = f"at t = {self.sandbox.board.heartbeat[TIME]:.10g}"
                raise with_rows(full[0], recording) from None
            raise with_rows(RunError(recording.blame(str(death))), recording) from None
        except RunError as error:
            raise with_rows(error, recording) from None
        return Result(recording.finish())

    def _interruption(self) -> str | None:
        return INTERRUPTED if self.interrupted.is_set() else None


@contextmanager
def isolated(
    study: "str | Document", assignments: Sequence[str], compiler: str | None
) -> Iterator[IsolatedStudy]:
    """Open a study, with its `KEY=VALUE` changes, in a process of its own."""
    with deferred_interrupts() as interrupted:
        try:
            sandbox = Sandbox(
                "orchestrator.runs.processes.remote_study_child:HostedStudy",
                study,
                assignments,
                compiler,
            )
        except OSError as error:
            raise RunError(
                f"the run's process cannot be started: {error.strerror or error}.",
                fix="Free some space in the temporary folder, or set TMPDIR to another.",
            ) from error
        with sandbox:
            yield IsolatedStudy(sandbox, interrupted)
