"""A Dask worker's part. Cases run in child processes, so that no case can take a worker down."""

import shutil
import tempfile
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from time import monotonic
from typing import Any

from distributed import Worker, WorkerPlugin, get_worker

from orchestrator.errors import INTERRUPTED, RunError
from orchestrator.master.recording import Cast
from orchestrator.runs.file_transfer import unpack
from orchestrator.runs.processes.sandbox import Died, Sandbox
from orchestrator.runs.processes.watchdog import HangWatch
from orchestrator.sweep.outcome import Outcome
from orchestrator.version import __version__

SETUP_SECONDS = 60.0
"""A controller's set-up, which the first case does for the rest, may take at least this long."""

Job = tuple[int, str | None, Mapping[str, Any], bool]
"""The arguments of `HostedCases.run`."""


class CaseRunner(WorkerPlugin):
    """Dask hands this to every worker, also to one that joins or restarts in mid-sweep."""

    def __init__(
        self, name: str, payload: bytes, files: Mapping[str, bytes] | None, timeout: float | None
    ) -> None:
        self.name, self._payload, self._files, self._timeout = name, payload, files, timeout
        self._version = __version__

    def setup(self, worker: Worker) -> None:
        self._idle: list[Sandbox] = []
        self._ended = threading.Event()
        self._root = None
        if self._files is not None:
            self._root = Path(tempfile.mkdtemp(prefix="zoh-", dir=worker.local_directory))
            unpack(self._files, self._root)

    def teardown(self, worker: Worker) -> None:
        self._ended.set()
        for sandbox in self._idle:
            sandbox.hang_up()
        while self._idle:
            self._idle.pop().close()
        if self._root is not None:
            shutil.rmtree(self._root, ignore_errors=True)

    def run(self, jobs: Sequence[Job], seconds: float) -> list[Outcome]:
        """Run the first job, and as many more as can be begun within `seconds`."""
        if self._version != __version__:
            raise RunError(
                f"a worker has zoh {__version__}, and this is zoh {self._version}.",
                fix="Install the same version on every worker.",
            )
        try:
            sandbox = self._idle.pop()
        except IndexError:
            factory = "orchestrator.sweep.hosted:HostedCases"
            sandbox = Sandbox(factory, self._payload, self._root, threads=1)
        outcomes: list[Outcome] = []
        until = monotonic() + seconds
        try:
            for job in jobs:
                outcome = self._run_case(sandbox, job)
                if self._ended.is_set():
                    break
                outcomes.append(outcome)
                if monotonic() > until:
                    break
        finally:
            if self._ended.is_set():
                sandbox.close()
            else:
                self._idle.append(sandbox)
        return outcomes

    def _run_case(self, sandbox: Sandbox, job: Job) -> Outcome:
        """A process that dies gets a second try: an earlier case, or a kill, may be to blame."""
        for _ in range(2):
            attempt = _Attempt(sandbox, self._timeout, self._ended)
            try:
                return attempt.run(job)
            except Died as death:
                cause = attempt.blame(str(death))
                if not death.by_itself or self._ended.is_set():
                    break
        return Outcome(job[0], cause)


class _Attempt:
    """One try at one case."""

    def __init__(self, sandbox: Sandbox, timeout: float | None, ended: threading.Event) -> None:
        self._sandbox, self._timeout, self._ended = sandbox, timeout, ended
        self._watch = HangWatch(sandbox.board)
        self._cast: Cast | None = None
        self._deadline = float("inf")

    def run(self, job: Job) -> Outcome:
        sandbox = self._sandbox
        if not sandbox.warm:
            sandbox.post("ready")
            sandbox.wait(self._begun, self._verdict)
        if self._timeout is not None:
            self._deadline = monotonic() + max(self._timeout, SETUP_SECONDS)
        sandbox.post("run", *job)
        try:
            return sandbox.wait(self._begun, self._verdict)
        except RuntimeError as error:  # what no one foresaw must not end the other cases either
            return Outcome(job[0], str(error))

    def blame(self, what: str) -> str:
        if self._cast is None:
            return f"the case {what} while it was set up."
        return self._cast.blame(self._sandbox.board.heartbeat, what)

    def _begun(self, cast: Cast) -> None:
        self._cast = cast
        if self._timeout is not None:
            self._deadline = monotonic() + self._timeout

    def _verdict(self) -> str | None:
        if self._ended.is_set():
            return INTERRUPTED
        if monotonic() > self._deadline:
            return f"ran past the timeout of {self._timeout:g} s"
        return self._watch.verdict(self._cast)


def run_batch(name: str, jobs: Sequence[Job], seconds: float) -> tuple[list[Outcome], float]:
    """The Dask task. Return the outcomes, and how long they took."""
    began, runner = monotonic(), get_worker().plugins[name]
    assert isinstance(runner, CaseRunner)
    return runner.run(jobs, seconds), monotonic() - began
