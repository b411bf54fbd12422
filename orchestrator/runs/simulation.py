"""Runs in the caller's own process: at once, or sample by sample."""

from collections.abc import Sequence
from typing import Self

from orchestrator.errors import INTERRUPTED, InputError, RunError, located, suggest
from orchestrator.master import Board, Recording
from orchestrator.master.control import RunningLoop, checked_moves
from orchestrator.plugin import Sample, Vector
from orchestrator.results import Result
from orchestrator.runs.assembly import Assembly
from orchestrator.runs.choice import Wanted, only_loop
from orchestrator.runs.failures import with_rows


def run_here(assembly: Assembly, wanted: Wanted) -> Result:
    """Run to the end. A RunError or KeyboardInterrupt carries the rows so far as `.result`."""
    board = Board()
    recording = Recording(board)
    try:
        assembly.run(wanted, board, recording.receive)
    except (RunError, KeyboardInterrupt) as error:
        with_rows(error, recording)
        raise
    return Result(recording.finish())


class Simulation:
    """A run in which the caller makes the moves of one loop.

    ```python
    with study.start() as simulation:
        while not simulation.done:
            sample = simulation.sample()
            simulation.step([12 + sample.setpoint[1] - sample.y[1]])
    result = simulation.result()
    ```
    """

    def __init__(self, assembly: Assembly, loop: str | None, others: Wanted) -> None:
        with located(assembly.document.label):
            name = only_loop(assembly.document.spec, loop)
        chosen, board = assembly.choose(others, by_hand=name), Board()
        self.task = assembly.task(name)
        self._recording = Recording(board)
        self._stepper = assembly.stepper(chosen, board, self._recording.receive)
        self._samples = self._stepper.samples()
        self._waiting: RunningLoop | None = None
        self._cause = ""
        self._resume()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._waiting is None

    @property
    def time(self) -> float:
        """The present time."""
        return self["time"]

    def __getitem__(self, column: str) -> float:
        """Return the present, true value of a column of the results, such as `tanks.h1`."""
        row = self._stepper.row
        if column not in row.slots:
            raise InputError(f'there is no column "{column}".', fix=suggest(column, row.slots))
        return row.values[row.slots[column]]

    def sample(self) -> Sample:
        """Return what a controller would be given now."""
        return self._loop().sample

    def step(self, moves: Sequence[float] | Vector) -> None:
        """Clip and apply the moves, and run to the loop's next sample or to the end."""
        loop = self._loop()
        with located(f"at t = {self.time:.10g}, your own controller failed"):
            loop.apply(checked_moves(moves, self.task.actuate))
        self._resume()

    def result(self) -> Result:
        """Return the rows so far. The status is "failed" until the run has reached its end."""
        early = "" if self.done else f"at t = {self.time:.10g}, the run had not reached its end."
        return Result(self._recording.snapshot(self._cause or early))

    def close(self) -> None:
        """End the run where it is, and release the plants."""
        if not self.done:
            self._cause = f"at t = {self.time:.10g}, the run was closed before its end."
        self._waiting = None
        self._samples.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _loop(self) -> RunningLoop:
        if self._waiting is None:
            raise InputError("the run has ended.", fix="Check `done` first, or start another.")
        return self._waiting

    def _resume(self) -> None:
        self._waiting = None
        try:
            self._waiting = next(self._samples, None)
        except (RunError, KeyboardInterrupt) as error:
            self._cause = str(error) or self._recording.blame(INTERRUPTED)
            with_rows(error, self._recording)
            raise
