"""Runs in the caller's own process: at once, or sample by sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, Self

from orchestrator.errors import INTERRUPTED, InputError, RunError, located, suggest
from orchestrator.master import Board, Loop, Recording
from orchestrator.master.control import RunningLoop, checked_moves
from orchestrator.master.stepping import Saved
from orchestrator.plugin import Sample, Vector
from orchestrator.results import Result
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.failures import with_rows
from orchestrator.runs.plugins.choice import Wanted, only_loop
from orchestrator.runs.plugins.replay import Replayable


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


@dataclass(frozen=True, eq=False)
class Snapshot:
    """An instant of a `Simulation`, for its `restore`. `time` is in seconds."""

    time: float
    _origin: "Simulation" = field(repr=False)
    _run: Saved = field(repr=False)
    _rows: Any = field(repr=False)
    _controllers: Mapping[str, Any] = field(repr=False)


class Simulation:
    """A run in which the caller makes the moves of one loop.

    ```python
    with study.start() as simulation:
        while not simulation.done:
            sample = simulation.sample()
            simulation.step([12 + sample.setpoint[1] - sample.y[1]])
    result = simulation.result()
    ```

    `Study.start` makes one. `task` is the `Task` of the caller's loop.
    """

    def __init__(self, assembly: Assembly, loop: str | None, others: Wanted) -> None:
        with located(assembly.document.label):
            name = only_loop(assembly.document.spec, loop)
        chosen, board = assembly.choose(others, by_hand=name), Board()
        self.task = assembly.task(name)
        self._recording = Recording(board)
        self._controllers: dict[str, Replayable] = {}

        def replayable(each: Loop) -> Loop:
            if each.controller is None:
                return each
            build = partial(assembly.controller, each.task.name, chosen[each.task.name])
            self._controllers[each.task.name] = Replayable(each.controller, build)
            return replace(each, controller=self._controllers[each.task.name])

        system = assembly.system(chosen)
        system = replace(system, loops=tuple(map(replayable, system.loops)))
        self._stepper = assembly.stepper(system, board, self._recording.receive)
        self._samples = self._stepper.samples()
        self._waiting: RunningLoop | None = None
        self._cause, self._closed = "", False
        self._resume()

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._waiting is None

    @property
    def time(self) -> float:
        """The present time, in seconds."""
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
        """Clip and apply the moves, and run to the loop's next sample or to the end.

        `moves` has one number for each of `task.actuate`, in the unit of that input.
        """
        loop = self._loop()
        with located(f"at t = {self.time:.10g}, your own controller failed"):
            loop.apply(checked_moves(moves, self.task.actuate))
        self._resume()

    def save(self) -> Snapshot:
        """Return the present instant: the plants, the other loops' controllers, noise and rows.

        It can be restored any number of times, even after the run's end, until `close`. An
        InputError names any plant whose FMU cannot save its state.
        """
        self._loop()
        controllers = {name: each.save() for name, each in self._controllers.items()}
        return Snapshot(self.time, self, self._stepper.save(), self._recording.save(), controllers)

    def restore(self, state: Snapshot) -> None:
        """Go to an instant that `save` returned. The same moves then give the same rows again.

        Other loops' controllers are built anew and given their samples again, which takes as long
        as it did the first time.
        """
        if not isinstance(state, Snapshot) or state._origin is not self:
            raise InputError("this is no snapshot of this simulation.", fix="Pass one from `save`.")
        if self._closed:
            raise InputError("the simulation has been closed.", fix="Restore it before `close`.")
        self._waiting = None
        self._samples.close()
        self._cause = f"the run could not be restored to t = {state.time:.10g}."
        for name, controller in self._controllers.items():
            with located(f'the controller of loop "{name}"'):
                controller.restore(state._controllers[name])
        self._samples = self._stepper.restore(state._run)
        self._recording.restore(state._rows)
        self._cause = ""
        self._resume()

    def result(self) -> Result:
        """Return the rows so far. The status is "failed" until the run has reached its end."""
        early = "" if self.done else f"at t = {self.time:.10g}, the run had not reached its end."
        return Result(self._recording.snapshot(self._cause or early))

    def close(self) -> None:
        """End the run where it is, and release the plants."""
        if not self.done:
            self._cause = f"at t = {self.time:.10g}, the run was closed before its end."
        self._waiting, self._closed = None, True
        self._samples.close()
        self._stepper.close()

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
