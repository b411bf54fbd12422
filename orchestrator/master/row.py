"""The present row of the results, which is also the memory that the FMUs read and write."""

import mmap
from collections.abc import Callable, Hashable, Sequence
from ctypes import Array, c_double
from math import nan
from typing import Any

import numpy as np

from orchestrator.board import MAX_COLUMNS, ROWS, Board
from orchestrator.errors import RunError
from orchestrator.master.columns import task_columns
from orchestrator.master.recording import Chunk, Message
from orchestrator.master.system import System
from orchestrator.plugin import Vector

NAN_SLOT = MAX_COLUMNS
"""A slot that is no column, and always holds NaN."""


def setpoint_column(loop: str, variable: str) -> str:
    """Return the name of a setpoint's column."""
    return f"{loop}.setpoint.{variable}"


def measured_column(loop: str, variable: str) -> str:
    """Return the name of a measurement's column."""
    return f"{loop}.measured.{variable}"


def columns_of(system: System) -> list[str]:
    """Return the columns that a run starts with."""
    columns = ["time"]
    for plant in system.plants.values():
        columns += [*plant.inputs, *plant.outputs]
    for task in (loop.task for loop in system.loops):
        columns += [setpoint_column(task.name, name) for name in task.extended.controlled]
        columns += [measured_column(task.name, name) for name in task.measure]
    return [*columns, *task_columns(system)]


class Row:
    """One slot a column. `record` copies the slots to the board, and sends on full chunks."""

    def __init__(self, columns: Sequence[str], board: Board, send: Callable[[Message], None]):
        self.slots = {name: slot for slot, name in enumerate(columns)}
        self._memory = mmap.mmap(-1, 8 * (MAX_COLUMNS + 1))
        self.values = memoryview(self._memory).cast("d")
        self.array = np.frombuffer(self._memory)
        self.values[NAN_SLOT] = nan
        self._heartbeat, self._chunk, self._send = board.heartbeat, board.chunk, send
        self._filled = 0
        self._memories: dict[Hashable, Vector] = {}
        self._fit()

    def start_inputs(self, system: System) -> None:
        """Put every input's start value in its slot."""
        for plant in system.plants.values():
            for name, start in plant.inputs.items():
                self.values[self.slots[name]] = start

    def buffer(self, names: Sequence[str]) -> "Array[c_double]":
        """Return the slots of neighbouring columns as a C array."""
        return (c_double * len(names)).from_buffer(self._memory, 8 * self.slots[names[0]])

    def add(self, name: str, before: float) -> int:
        """Add a column that is `before` in the earlier rows, and return its slot."""
        if len(self.slots) == MAX_COLUMNS:
            raise RunError(f"the results have {MAX_COLUMNS:,} columns, which is the limit.")
        self._flush((name, before))
        self.slots[name] = len(self.slots)
        self._fit()
        return self.slots[name]

    def record(self) -> None:
        """Keep the present values as a row of the results."""
        filled = self._filled
        self._filled = end = filled + self._width
        self._chunk[filled:end] = self._live
        self._heartbeat[ROWS] += 1
        if end > self._last_start:
            self._flush(None)

    def room(self) -> Vector:
        """Return the board's free rows, (rows, columns), for native code to fill and count."""
        free = np.frombuffer(self._chunk.cast("B"))[self._filled :]
        return free[: len(free) // self._width * self._width].reshape(-1, self._width)

    def take_rows(self, count: int) -> None:
        """Keep the first rows of `room` as rows of the results."""
        self._filled += count * self._width
        if self._filled > self._last_start:
            self._flush(None)

    def memory(self, key: Hashable, length: int) -> Vector:
        """Return numbers that start at 0, and are saved and restored with the row."""
        return self._memories.setdefault(key, np.zeros(length))

    def save(self) -> Any:
        """Return the present values and columns, and the rows that have not been sent on."""
        memories = {key: each.copy() for key, each in self._memories.items()}
        unsent = self._chunk[: self._filled].tobytes()
        return dict(self.slots), self._live.tobytes(), unsent, self._heartbeat[ROWS], memories

    def restore(self, state: Any) -> None:
        """Go to a saved state."""
        slots, live, unsent, self._heartbeat[ROWS], memories = state
        self.slots.clear()
        self.slots.update(slots)
        self._fit()
        self._live.cast("B")[:] = live
        self._filled = len(unsent) // 8
        self._chunk.cast("B")[: len(unsent)] = unsent
        for key, each in self._memories.items():
            each[:] = memories.get(key, 0.0)

    def _fit(self) -> None:
        self._width = len(self.slots)
        self._live = self.values[: self._width]
        self._last_start = len(self._chunk) - self._width

    def _flush(self, added: tuple[str, float] | None) -> None:
        self._send(Chunk(self._chunk[: self._filled].tobytes(), added))
        self._filled = 0
