"""What the tasks need done between one instant and the next: dead times and scores."""

from collections.abc import Callable, Iterable, Sequence
from ctypes import c_double

from orchestrator.board import NOBODY
from orchestrator.master.control import RunningLoop
from orchestrator.master.coupling import Coupling
from orchestrator.master.plants import Call
from orchestrator.master.row import Row
from orchestrator.master.scores import RunningScore
from orchestrator.master.system import System


class Intervals:
    """Wraps the calls that step the plants. `time` and `step` are those that the plants read."""

    def __init__(
        self, system: System, loops: Sequence[RunningLoop], row: Row, time: c_double, step: c_double
    ) -> None:
        self._system, self._time, self._step = system, time, step
        self._moves = {name: line for loop in loops for name, line in loop.late_moves.items()}
        self._readings = [line for loop in loops for line in loop.late_readings]
        self._scores = [
            RunningScore(score, row.slots, row.values, system.grid, time, step)
            for score in system.scores
        ]

    def arrive(self, coupling: Coupling, changed: Iterable[str]) -> list[Call]:
        """Return `coupling.arrive`, with the delayed moves that arrive at an instant itself."""
        due = {name: line for name, line in self._moves.items() if not line.rest}
        gives: list[Call] = [(line.give, NOBODY) for line in due.values()]
        return gives + coupling.arrive([*changed, *self._inputs(due)])

    def react(self, coupling: Coupling, loops: Iterable[RunningLoop]) -> list[Call]:
        """Return `coupling.react` for the moves of some loops that reach a plant at once."""
        moved = (name for each in loops for name in each.loop.task.actuate)
        return coupling.react(self._inputs(name for name in moved if name not in self._moves))

    def around(self, advance: list[Call], coupling: Coupling) -> list[Call]:
        """Return the calls that step the plants by `advance`, and keep the queues and scores."""
        if self._scores:
            # A slow plant has stepped past the next rows, which must not show its future.
            fast = (each for each in coupling.plants.values() if each.plant.stride == 1)
            advance = [
                *((score.begin, NOBODY) for score in self._scores),
                *advance,
                *(call for plant in fast for call in plant.read),
                *((score.end, NOBODY) for score in self._scores),
            ]
        at_once = [*self._moves.values(), *(line for line in self._readings if not line.rest)]
        takes: list[Call] = [(line.take, NOBODY) for line in at_once]
        if stops := self._stops(coupling):
            return [*takes, (self._in_parts(advance, stops, coupling.execute), NOBODY)]
        return takes + advance

    def cut_short(self, time: float) -> None:
        """Score the part of a step up to a time at which a plant has ended the run."""
        if time > self._time.value:
            self._step.value = time - self._time.value
            for score in self._scores:
                score.end(is_last=True)

    def _inputs(self, actuators: Iterable[str]) -> list[str]:
        """Return the actuators that are plant inputs, and no setpoints."""
        plants = self._system.plants.values()
        return [name for name in actuators if any(name in plant.inputs for plant in plants)]

    def _stops(self, coupling: Coupling) -> list[tuple[float, list[Call]]]:
        """Return the times into a step at which something is due, in order, with its calls."""
        system, stops = self._system, []
        for name, line in self._moves.items():
            if line.rest:
                written = coupling.react(self._inputs([name]))
                stops.append((line.rest, [(line.give, NOBODY), *written]))
        for line in (line for line in self._readings if line.rest):
            stops.append((system.grid.step - line.rest, [(line.take, NOBODY)]))
        settle = coupling.arrive(()) if stops else []
        return [(offset, [*settle, *calls]) for offset, calls in sorted(stops, key=lambda s: s[0])]

    def _in_parts(
        self,
        advance: list[Call],
        stops: list[tuple[float, list[Call]]],
        execute: Callable[[Sequence[Call]], None],
    ) -> Callable[[], None]:
        time, step, slack = self._time, self._step, self._system.grid.slack

        def step_in_parts() -> None:
            start, length, done = time.value, step.value, 0.0
            for offset, calls in stops:
                if offset >= length - slack:  # the last step may be a short one
                    break
                if offset > done + slack:
                    time.value, step.value, done = start + done, offset - done, offset
                    execute(advance)
                execute(calls)
            time.value, step.value = start + done, length - done
            execute(advance)
            time.value, step.value = start, length

        return step_in_parts
