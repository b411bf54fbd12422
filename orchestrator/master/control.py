"""A loop while it runs: sensors, the controller's call, hard limits and its log."""

import reprlib
from collections.abc import Callable, Iterator, Sequence
from copy import copy, deepcopy
from itertools import tee
from math import inf, isfinite, nan
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np

from orchestrator.board import ACTOR, CLIPPED, FAILED, SAMPLES, SECONDS, WORST, Board
from orchestrator.errors import RunError, describe_exception
from orchestrator.master.columns import move_column
from orchestrator.master.dead_time import DelayLine
from orchestrator.master.recording import Message, Note
from orchestrator.master.row import NAN_SLOT, Row, measured_column, setpoint_column
from orchestrator.master.schedule import noise
from orchestrator.master.system import Loop, System
from orchestrator.plugin import Journal, Sample, task_for

_ROUNDING = 1e-9  # a solver's move that is this near a limit is clipped, but not counted


class SavedLoop(NamedTuple):
    """The state of a RunningLoop."""

    noisy: list[tuple[int, Iterator[float]]]
    queues: list[tuple[float, ...]]
    actuators: list[tuple[Any, ...]]
    sample: Sample | None
    logged: dict[str, int]
    warned: int


class RunningLoop:
    """`measure` and then `control`, or `apply`, make one sample."""

    sample: Sample

    def __init__(
        self,
        loop: Loop,
        actor: int,
        row: Row,
        seed: int,
        board: Board,
        tally: "memoryview[float]",
        send: Callable[[Message], None],
        system: System,
    ) -> None:
        task, slots = task_for(loop.controller, loop.task), row.slots
        self.loop, self.stride, self._actor = loop, loop.stride, actor
        self._row, self._values, self._array = row, row.values, row.array
        self._heartbeat, self._tally, self._send = board.heartbeat, tally, send
        self.late_readings: list[DelayLine] = []
        self.late_moves: dict[str, DelayLine] = {}
        self._wire_sensors(system, seed)
        self._wire_actuators(system)
        self._y_slots, self._setpoint_slots = (
            np.array([slots.get(column(task.name, name), NAN_SLOT) for name in task.measure])
            for column in (measured_column, setpoint_column)
        )
        self.is_manual = loop.controller is None
        self.is_inner = any(
            setpoint_column(task.name, name) in other.task.actuate
            for other in system.loops
            for name in loop.setpoints
        )
        """Whether another loop drives one of its setpoints."""
        self._journal = loop.controller._journal if loop.controller else Journal()
        self._logged: dict[str, int] = {}
        self._warned = 0

    def _wire_sensors(self, system: System, seed: int) -> None:
        task, slots = self.loop.task, self._row.slots
        self._sensors: list[tuple[int, int]] = []
        self._noisy: list[tuple[int, Iterator[float]]] = []
        for name, deviation, delay in zip(task.measure, task.noise, task.y_delay, strict=True):
            column = measured_column(task.name, name)
            ends = slots[name], slots[column]
            if delay:
                self.late_readings.append(DelayLine(self._values, *ends, delay, system.grid))
            else:
                self._sensors.append(ends)
            if deviation:
                (draws,) = tee(noise(seed, column, deviation), 1)  # so that it can be copied
                self._noisy.append((slots[column], draws))

    def _wire_actuators(self, system: System) -> None:
        task, slots, values = self.loop.task, self._row.slots, self._values
        self._u_slots = np.array([slots[move_column(task, name)] for name in task.actuate])
        limits = (self._u_slots, task.u_min, task.u_max, task.max_move)
        self._actuators = list(zip(*(each.tolist() for each in limits), strict=True))
        self._varying = [
            (index, place, slots[column])
            for index, name in enumerate(task.actuate)
            for place, side in enumerate(("min", "max"), 1)
            if (column := f"{task.name}.{side}.{name}") in slots
        ]
        for name in filter(task.delays.__contains__, task.actuate):
            source, target = slots[move_column(task, name)], slots[name]
            values[source] = values[target]
            self.late_moves[name] = DelayLine(
                values, source, target, task.delays[name], system.grid
            )
            self.late_moves[name].take()

    def measure(self, time: float) -> None:
        """Read the sensors and the limits, and make the sample."""
        values, array = self._values, self._array
        for source, target in self._sensors:
            values[target] = values[source]
        for line in self.late_readings:
            line.give()
        for target, draws in self._noisy:
            values[target] += next(draws)
        for index, place, slot in self._varying:
            limits = self._actuators[index]
            self._actuators[index] = (*limits[:place], values[slot], *limits[place + 1 :])
        self.sample = Sample(
            time, array[self._y_slots], array[self._setpoint_slots], array[self._u_slots]
        )

    def follow(self) -> None:
        """Put in the sample the setpoints that outer loops have just moved."""
        self.sample.setpoint = self._array[self._setpoint_slots]

    def control(self) -> None:
        """Ask the controller for its moves, and apply them."""
        if (controller := self.loop.controller) is None:
            return
        self._heartbeat[ACTOR] = self._actor
        began = perf_counter()
        try:
            moves = controller.step(self.sample)
        except (Exception, SystemExit) as error:
            raise RunError(f"it raised {describe_exception(error)}") from error
        seconds, tally = perf_counter() - began, self._tally
        tally[SECONDS] += seconds
        if seconds > tally[WORST]:
            tally[WORST] = seconds
        self.apply(moves)
        if self._journal.pending:
            self.take_journal()

    def close(self) -> None:
        """Tell the controller that the run has ended. A fault now costs no result."""
        try:
            if self.loop.controller is not None:
                self.loop.controller.close()
        except Exception as error:
            self._send(Note(f"{self.loop.task.name}: close() raised {describe_exception(error)}"))
        self._send_notes()

    def save(self) -> SavedLoop:
        """Return all that the loop remembers outside the row, the tally and its controller."""
        return SavedLoop(
            [(slot, copy(draws)) for slot, draws in self._noisy],
            [tuple(line.queue) for line in (*self.late_readings, *self.late_moves.values())],
            list(self._actuators),
            deepcopy(getattr(self, "sample", None)),
            dict(self._logged),
            self._warned,
        )

    def restore(self, saved: SavedLoop) -> None:
        """Go back to a saved state, which stays as it is."""
        self._noisy = [(slot, copy(draws)) for slot, draws in saved.noisy]
        lines = (*self.late_readings, *self.late_moves.values())
        for line, queue in zip(lines, saved.queues, strict=True):
            line.queue.clear()
            line.queue.extend(queue)
        if saved.sample is not None:
            self.sample = deepcopy(saved.sample)
        self._actuators = list(saved.actuators)
        self._logged, self._warned = dict(saved.logged), saved.warned

    def apply(self, moves: Any) -> None:
        """Clip the moves and put them in the row."""
        if type(moves) is not list or len(moves) != len(self._actuators):
            moves = checked_moves(moves, self.loop.task.actuate)
        values, index = self._values, 0
        for slot, low, high, most in self._actuators:
            move = moves[index]
            if type(move) is not float or not -inf < move < inf:
                move = checked_moves(moves, self.loop.task.actuate)[index]
            if not (low <= move <= high and -most <= move - values[slot] <= most):
                move = self._clipped(move, values[slot], low, high, most)
            values[slot] = move
            index += 1  # noqa: SIM113 - enumerate costs a twentieth of a PID sample
        self._tally[SAMPLES] += 1

    def _clipped(self, move: float, last: float, low: float, high: float, most: float) -> float:
        # The range comes last, so that it wins when the start value lies outside it.
        allowed = min(max(min(max(move, last - most), last + most), low), high)
        size = max(abs(allowed), abs(last), high - low if high - low < inf else 0)
        if abs(allowed - move) > _ROUNDING * size:
            self._tally[CLIPPED] += 1
        return allowed

    def take_journal(self) -> None:
        """Move what the controller has logged, flagged or attached into the results."""
        journal, name = self._journal, self.loop.task.name
        failed = bool(journal.failure)
        if "failed" in journal.values:
            raise RunError('it logged "failed", which is for `flag_failure`.', fix="Rename it.")
        if failed and "failed" not in self._logged:
            self._add_column("failed", before=0.0)
        if "failed" in self._logged:
            journal.values["failed"] = float(failed)
        if failed:
            self._tally[FAILED] += 1
            if self._tally[FAILED] == 1:
                first = f"{name}: a solve failed, first at t = {self._values[0]:.10g}"
                self._send(Note(f"{first}: {journal.failure}"))
        for key, value in journal.values.items():
            try:
                self._values[self._logged.get(key) or self._add_column(key)] = value
            except (TypeError, ValueError):
                raise RunError(
                    f'it logged {reprlib.repr(value)} as "{key}".', fix="Log single numbers."
                ) from None
        if journal.files or len(journal.warnings) > self._warned:
            self._send_notes()
        journal.values.clear()
        journal.failure, journal.pending = "", failed  # the next sample lowers the flag

    def _send_notes(self) -> None:
        journal = self._journal
        for warning in list(journal.warnings)[self._warned :]:
            self._send(Note(f"{self.loop.task.name}: {warning}"))
        for file, text in journal.files.items():
            self._send(Note(text, file))
        self._warned = len(journal.warnings)
        journal.files.clear()

    def _add_column(self, key: str, before: float = nan) -> int:
        column = f"{self.loop.task.name}.{key}"
        if column in self._row.slots:
            raise RunError(
                f'it logged "{key}", but {column} is a column already.', fix="Rename it."
            )
        self._logged[key] = self._row.add(column, before)
        return self._logged[key]


def outer_first(loops: Sequence[RunningLoop]) -> list[RunningLoop]:
    """Return the loops in an order in which each follows those that drive its setpoints."""
    drivers = {name: each for each in loops for name in each.loop.task.actuate}

    def depth(each: RunningLoop) -> int:
        columns = (setpoint_column(each.loop.task.name, name) for name in each.loop.setpoints)
        return max((1 + depth(drivers[name]) for name in columns if name in drivers), default=0)

    return sorted(loops, key=depth)


def checked_moves(moves: Any, names: Sequence[str]) -> list[float]:
    """Return the moves as floats, or refuse them."""
    try:
        array = np.asarray(moves)
    except (TypeError, ValueError):
        array = np.asarray(None)
    if array.dtype.kind not in "fiub" or array.size != len(names):
        raise RunError(
            f"it returned {reprlib.repr(moves)}, but the loop needs a list of length {len(names)}.",
            fix=f"Return one number for each of: {', '.join(names)}.",
        )
    floats: list[float] = array.astype(float).ravel().tolist()
    if not all(map(isfinite, floats)):
        name, move = next(each for each in zip(names, floats, strict=True) if not isfinite(each[1]))
        raise RunError(
            f"it returned {'NaN' if move != move else move} for {name}.",
            fix="Return finite numbers. `sample.setpoint` is NaN where there is no setpoint.",
        )
    return floats
