"""The sample loop."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from copy import copy
from dataclasses import dataclass
from itertools import islice, pairwise, tee
from typing import Any, NamedTuple

from orchestrator.board import ACTOR, NOBODY, ROWS, TIME, Board
from orchestrator.errors import InputError, RunError, ZohError
from orchestrator.fmi import Stopped
from orchestrator.master import schedule
from orchestrator.master.control import RunningLoop, outer_first
from orchestrator.master.ensemble import Ensemble
from orchestrator.master.intervals import Intervals
from orchestrator.master.native_loop import NativeLoop
from orchestrator.master.plants import Call
from orchestrator.master.recording import Cast, Message, Note, Opening
from orchestrator.master.row import Row
from orchestrator.master.system import System
from orchestrator.results.record import Record

Samples = Generator[RunningLoop, None, None]
"""A run in progress. It yields each loop that has no controller whenever that needs a move."""


class Plan(NamedTuple):
    """What to do at an instant. It depends only on which plants and loops are due."""

    arrive: list[Call]
    loops: list[RunningLoop]
    react: list[Call]
    advance: list[Call]


@dataclass(frozen=True)
class Saved:
    """A run as it waits for a move, without its controllers and the rows that it has sent."""

    waiting: tuple[int, RunningLoop]
    row: Any
    plants: list[Any]
    loops: list[Any]
    tallies: list[bytes]
    series: list[tuple[int, Iterator[float]]]


class Stepper:
    """Runs a system, and sends what it records. `record` describes it, with no rows yet."""

    def __init__(
        self,
        system: System,
        record: Record,
        board: Board,
        send: Callable[[Message], None],
        timeout: float,
    ) -> None:
        self._system, self._send, self._heartbeat = system, send, board.heartbeat
        self.row = row = Row(record.rows.columns, board, send)
        self._actors = (
            *(f'plant "{name}"' for name in system.plants),
            *(f'controller "{loop.controller_name}"' for loop in system.loops),
        )
        board.clear()
        board.heartbeat[TIME] = row.values[0] = system.grid.start
        cast = Cast(self._actors, len(system.plants), timeout)
        send(Opening(record, system.grid.steps + 1, cast))
        row.start_inputs(system)
        inputs = schedule.input_series(system, row)
        self._varying = list(inputs)
        every = (*inputs.values(), *schedule.setpoint_series(system, row))
        self._series = [(each.slot, each.values) for each in every]
        if any(loop.controller is None for loop in system.loops):  # so that they can be copied
            self._series = [(slot, tee(values, 1)[0]) for slot, values in self._series]
        first = len(system.plants) + 1
        self._tallies = [board.tally(index) for index in range(len(system.loops))]
        self._loops = outer_first(
            [
                RunningLoop(
                    loop, first + i, row, system.seed, board, self._tallies[i], send, system
                )
                for i, loop in enumerate(system.loops)
            ]
        )
        self._ensemble = ensemble = Ensemble(system, row, board.heartbeat)
        self._intervals = Intervals(system, self._loops, row, ensemble.time, ensemble.step)
        self._plans: dict[tuple[int, ...], Plan] = {}
        self._native: NativeLoop | None = None
        self._keeps_plants = False

    def samples(self) -> Samples:
        """Run from the start to the end."""
        return self._run(None)

    def save(self) -> Saved:
        """Return the state of a run that waits for a move. From now on, only `close` ends it."""
        plants = self._ensemble.save()
        self._keeps_plants = True
        return Saved(
            self._waiting,
            self.row.save(),
            plants,
            [loop.save() for loop in self._loops],
            [tally.tobytes() for tally in self._tallies],
            [(slot, copy(values)) for slot, values in self._series],
        )

    def restore(self, saved: Saved) -> Samples:
        """Go to a saved state, and return the run from there. The earlier one must have ended."""
        self._ensemble.restore(saved.plants)
        self.row.restore(saved.row)
        for loop, state in zip(self._loops, saved.loops, strict=True):
            loop.restore(state)
        for tally, counts in zip(self._tallies, saved.tallies, strict=True):
            tally.cast("B")[:] = counts
        self._series = [(slot, copy(values)) for slot, values in saved.series]
        return self._run(saved.waiting)

    def close(self) -> None:
        """Release the plants."""
        self._ensemble.close()

    def _run(self, waiting: tuple[int, RunningLoop] | None) -> Samples:
        with ExitStack() as ending:
            for loop in self._loops:
                ending.callback(loop.close)
            ending.callback(self._leave_plants)
            try:
                try:
                    if waiting is None:
                        self._start()
                    if self._native and not self._loops:
                        self._native.run_open(self._series)
                    else:
                        yield from self._sample_loop(*waiting or (0, None))
                    self._finish()
                except Stopped as stop:
                    self._end_early(stop)
            except ZohError as error:
                raise self._failure(error) from error

    def _start(self) -> None:
        for loop in self._loops:
            loop.take_journal()
        self._ensemble.start()
        lines = (
            it for loop in self._loops for it in (*loop.late_readings, *loop.late_moves.values())
        )
        rigid = [each.plant.name for each in self._ensemble.plants if not each.instance.divisible]
        if rigid and any(line.rest for line in lines):
            raise InputError(
                f'a dead time splits the step, and plant "{rigid[0]}" cannot vary its own.',
                fix="Make each delay a whole multiple of the step.",
            )
        parts = self._ensemble, self.row, self._heartbeat, self._varying
        self._native = NativeLoop.of(self._system, *parts)
        if self._native and self._loops:  # its plan reads after each step, and so not the first row
            self._ensemble.execute(self._ensemble.at(None).arrive(()))

    def _sample_loop(self, first: int, resumed: RunningLoop | None) -> Samples:
        """Run from an instant: from its beginning, or from where one of its loops was waiting.

        `Ensemble.execute` is written out three times, as calling it would cost a tenth.
        """
        ensemble, heartbeat = self._ensemble, self._heartbeat
        values, record = self.row.values, self.row.record
        check, clock, step = ensemble.check, ensemble.time, ensemble.step
        series, plans = self._series, self._plans
        strides = {plant.stride for plant in self._system.plants.values()}
        strides = (strides | {loop.stride for loop in self._loops}) - {1}
        arrive, loops, react, advance = self._plan(0)
        instants = islice(schedule.instants(self._system), first, None)
        for index, (time, later) in enumerate(pairwise(instants), first):
            if strides:
                due = tuple([stride for stride in strides if not index % stride])
                arrive, loops, react, advance = plans.get(due) or plans.setdefault(
                    due, self._plan(index)
                )
            values[0] = heartbeat[TIME] = clock.value = time
            step.value = later - time
            if resumed is None:
                for slot, source in series:
                    values[slot] = next(source)
                for call, actor in arrive:
                    heartbeat[ACTOR] = actor
                    if status := call():
                        check(status)
                heartbeat[ACTOR] = NOBODY
                for loop in (moving := loops):
                    loop.measure(time)
            else:
                moving, resumed = loops[loops.index(resumed) :], None
            if moving:
                for loop in moving:
                    if loop.is_inner:
                        loop.follow()
                    if loop.is_manual:
                        self._waiting = index, loop
                        yield loop
                    else:
                        loop.control()
                for call, actor in react:
                    heartbeat[ACTOR] = actor
                    if status := call():
                        check(status)
                heartbeat[ACTOR] = NOBODY
            record()
            for call, actor in advance:
                heartbeat[ACTOR] = actor
                if status := call():
                    check(status)

    def _finish(self) -> None:
        """Record the last row: the outputs at the stop time, with the last inputs."""
        grid, values = self._system.grid, self.row.values
        values[0] = self._heartbeat[TIME] = grid.stop
        for slot, source in self._series[len(self._varying) :]:
            values[slot] = next(source)
        self._ensemble.execute(self._ensemble.at(None).arrive(()))
        for loop in self._loops:
            if not grid.steps % loop.stride:
                loop.measure(grid.stop)
        self.row.record()

    def _end_early(self, stop: Stopped) -> None:
        """A plant has asked to end. The values at that time are the last row."""
        name, grid = self._ensemble.acting.plant.name, self._system.grid
        passed = []
        if stop.time > self.row.values[0] + grid.slack or not self._heartbeat[ROWS]:
            passed = self._ensemble.end_at(stop.time)
            self._intervals.cut_short(self.row.values[0])
            self.row.record()
        if (end := self.row.values[0]) < grid.stop - grid.slack:
            names = ", ".join(f'"{each}"' for each in passed)
            remark = f" In the last row, the outputs of {names} are interpolated." * bool(passed)
            self._send(Note(f'plant "{name}" ended the run at t = {end:.10g}.{remark}'))

    def _plan(self, index: int) -> Plan:
        coupling = self._ensemble.at(index)
        loops = [loop for loop in self._loops if not index % loop.stride]
        if self._native:
            return Plan([], loops, [], [self._native.sample()])
        return Plan(
            self._intervals.arrive(coupling, self._varying),
            loops,
            self._intervals.react(coupling, loops),
            self._intervals.around(self._ensemble.advance(coupling), coupling),
        )

    def _leave_plants(self) -> None:
        try:
            for warning in self._ensemble.warnings(
                complete=self._heartbeat[ROWS] > self._system.grid.steps
            ):
                self._send(Note(warning))
        finally:
            if not self._keeps_plants:
                self.close()

    def _failure(self, error: ZohError) -> ZohError:
        actor = int(self._heartbeat[ACTOR])
        who = f", {self._actors[actor - 1]} failed" if actor != NOBODY else ""
        place = ": ".join(filter(None, [f"at t = {self._heartbeat[TIME]:.10g}{who}", error.place]))
        starting = len(self._ensemble.plants) < len(self._system.plants) or (
            actor == NOBODY and not self._heartbeat[ROWS]
        )
        kind = InputError if isinstance(error, InputError) and starting else RunError
        return kind(error.cause, place=place, fix=error.fix)
