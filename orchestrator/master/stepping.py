"""The sample loop."""

from collections.abc import Callable, Generator, Sequence
from contextlib import ExitStack
from ctypes import c_double
from itertools import pairwise
from typing import NamedTuple

from orchestrator.board import ACTOR, NOBODY, ROWS, TIME, Board
from orchestrator.errors import InputError, RunError, ZohError, located
from orchestrator.fmi import Stopped
from orchestrator.master import schedule
from orchestrator.master.control import RunningLoop
from orchestrator.master.coupling import Coupling
from orchestrator.master.plants import Call, RunningPlant
from orchestrator.master.recording import Cast, Message, Note, Opening
from orchestrator.master.row import Row
from orchestrator.master.system import System
from orchestrator.results.record import Record


class Plan(NamedTuple):
    """What to do at an instant. It depends only on which plants and loops are due."""

    arrive: list[Call]
    loops: list[RunningLoop]
    manual: list[RunningLoop]
    react: list[Call]
    advance: list[Call]


class Stepper:
    """Runs a system once, and sends what it records. `record` describes it, with no rows yet."""

    def __init__(
        self,
        system: System,
        record: Record,
        board: Board,
        send: Callable[[Message], None],
        timeout: float,
    ) -> None:
        self._system, self._send, self._pulse = system, send, board.pulse
        self.row = row = Row(record.rows.columns, board, send)
        self._actors = (
            *(f'plant "{name}"' for name in system.plants),
            *(f'controller "{loop.controller_name}"' for loop in system.loops),
        )
        board.clear()
        board.pulse[TIME] = row.values[0] = system.grid.start
        cast = Cast(self._actors, len(system.plants), timeout)
        send(Opening(record, system.grid.steps + 1, cast))
        for plant in system.plants.values():
            for name, start in plant.inputs.items():
                row.values[row.slots[name]] = start
        self._inputs = schedule.input_series(system, row)
        self._setpoints = schedule.setpoint_series(system, row)
        first = len(system.plants) + 1
        self._loops = [
            RunningLoop(loop, first + index, row, system.seed, board, board.tally(index), send)
            for index, loop in enumerate(system.loops)
        ]
        self._time, self._step = c_double(), c_double()
        self._plants: list[RunningPlant] = []

    def samples(self) -> Generator[RunningLoop, None, None]:
        """Run to the end. Yield each loop that has no controller whenever it needs a move."""
        with ExitStack() as instances:
            try:
                self._start(instances)
                yield from self._sample_loop()
                self._finish()
            except Stopped as stop:
                self._end_early(stop)
            except ZohError as error:
                raise self._failure(error) from error

    def _start(self, instances: ExitStack) -> None:
        for loop in self._loops:
            instances.callback(loop.close)
            loop.take_journal()
        for actor, plant in enumerate(self._system.plants.values(), 1):
            self._pulse[ACTOR] = actor
            with located("while it started"):
                running = RunningPlant(plant, actor, self.row, self._system.grid)
            instances.callback(self._close, running)
            running.bind(self._time, self._step)
            self._plants.append(running)
        self._execute(self._coupling(self._plants).initialise())
        self._execute([(each.instance.finish_initialisation, each.actor) for each in self._plants])

    def _sample_loop(self) -> Generator[RunningLoop, None, None]:
        values, pulse, record = self.row.values, self._pulse, self.row.record
        execute, check, clock, step = self._execute, self._check, self._time, self._step
        series = [(each.slot, each.values) for each in (*self._inputs.values(), *self._setpoints)]
        strides = {plant.stride for plant in self._system.plants.values()}
        strides = (strides | {loop.stride for loop in self._loops}) - {1}
        plans: dict[tuple[int, ...], Plan] = {}
        arrive, loops, manual, react, advance = self._plan(0)
        for index, (time, later) in enumerate(pairwise(schedule.instants(self._system))):
            if strides:
                due = tuple([stride for stride in strides if not index % stride])
                plan = plans.get(due) or plans.setdefault(due, self._plan(index))
                arrive, loops, manual, react, advance = plan
            values[0] = pulse[TIME] = clock.value = time
            step.value = later - time
            for slot, source in series:
                values[slot] = next(source)
            for call, actor in arrive:  # `_execute`, inline: calling it costs a tenth
                pulse[ACTOR] = actor
                if status := call():
                    check(status)
            if loops:
                pulse[ACTOR] = NOBODY
                for loop in loops:
                    loop.measure(time)
                if manual:
                    yield from manual
                for loop in loops:
                    loop.control()
                execute(react)
            record()
            for call, actor in advance:
                pulse[ACTOR] = actor
                if status := call():
                    check(status)

    def _finish(self) -> None:
        """Record the last row: the outputs at the stop time, with the last inputs."""
        grid, values = self._system.grid, self.row.values
        values[0] = self._pulse[TIME] = grid.stop
        for series in self._setpoints:
            values[series.slot] = next(series.values)
        self._execute(self._coupling(self._plants).arrive(()))
        for loop in self._loops:
            if not grid.steps % loop.stride:
                loop.measure(grid.stop)
        self.row.record()

    def _end_early(self, stop: Stopped) -> None:
        """A plant has asked to end. If it is alone, its values at that time are the last row."""
        plant, values = self._plants[int(self._pulse[ACTOR]) - 1], self.row.values
        if len(self._plants) == 1 and (stop.time > values[0] or not self._pulse[ROWS]):
            values[0] = stop.time
            self._execute(plant.read + plant.check)
            self.row.record()
        if stop.time < self._system.grid.stop - self._system.grid.slack:
            self._send(Note(f'plant "{plant.plant.name}" ended the run at t = {stop.time:.10g}.'))

    def _plan(self, index: int) -> Plan:
        coupling = self._coupling([each for each in self._plants if not index % each.plant.stride])
        loops = [loop for loop in self._loops if not index % loop.stride]
        return Plan(
            coupling.arrive(self._inputs),
            loops,
            [loop for loop in loops if loop.loop.controller is None],
            coupling.react([name for loop in loops for name in loop.loop.task.actuate]),
            coupling.advance(),
        )

    def _coupling(self, plants: Sequence[RunningPlant]) -> Coupling:
        by_name = {each.plant.name: each for each in plants}
        return Coupling(self._system, by_name, self.row, self._execute)

    def _execute(self, plan: Sequence[Call]) -> None:
        pulse = self._pulse
        for call, actor in plan:
            pulse[ACTOR] = actor
            if status := call():
                self._check(status)
        pulse[ACTOR] = NOBODY

    def _check(self, status: int) -> None:
        self._plants[int(self._pulse[ACTOR]) - 1].instance.check(status)

    def _close(self, plant: RunningPlant) -> None:
        for warning in plant.instance.warnings:
            self._send(Note(f"{plant.plant.name}: {warning}"))
        interrupted = self._pulse[ACTOR]
        self._pulse[ACTOR] = plant.actor
        plant.instance.close()
        self._pulse[ACTOR] = interrupted

    def _failure(self, error: ZohError) -> ZohError:
        actor = int(self._pulse[ACTOR])
        who = f", {self._actors[actor - 1]} failed" if actor != NOBODY else ""
        place = ": ".join(filter(None, [f"at t = {self._pulse[TIME]:.10g}{who}", error.place]))
        refused = isinstance(error, InputError) and len(self._plants) < len(self._system.plants)
        return (InputError if refused else RunError)(error.cause, place=place, fix=error.fix)
