"""Gathers what a run sends into a Record, in the run's own process or in another."""

from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from orchestrator import board as cells
from orchestrator.board import Board
from orchestrator.results.diagnosis import diagnosed
from orchestrator.results.record import Record
from orchestrator.results.rows import Rows

MAX_WARNINGS = 100


@dataclass(frozen=True)
class Cast:
    """Who takes part in a run: all that is needed to read its heartbeat."""

    actors: tuple[str, ...]
    """How messages name the plants, and then the loops' controllers."""
    plants: int
    timeout: float
    """How many seconds a plant may take for one call."""

    def is_plant(self, heartbeat: "memoryview[float]") -> bool:
        """Return whether a plant's code is running."""
        return 0 < heartbeat[cells.ACTOR] <= self.plants

    def blame(self, heartbeat: "memoryview[float]", what: str) -> str:
        """Return a sentence that says at what time, and in whose code, something happened."""
        actor = ("the run", *self.actors)[int(heartbeat[cells.ACTOR])]
        return f"at t = {heartbeat[cells.TIME]:.10g}, {actor} {what}."


@dataclass(frozen=True)
class Opening:
    """The first message: all that is known before the first row."""

    record: Record
    rows: int
    cast: Cast


@dataclass(frozen=True)
class Chunk:
    """Rows, as doubles, and any column that is added after them, with its value until then."""

    data: bytes
    added: tuple[str, float] | None


@dataclass(frozen=True)
class Note:
    """A warning or, with a name, a file to attach."""

    text: str
    name: str = ""


Message = Opening | Chunk | Note


class Recording:
    """One run, as far as it has come."""

    def __init__(self, board: Board) -> None:
        self.opening: Opening | None = None
        self._board = board
        self._rows = Rows()
        self._warnings: dict[str, None] = {}
        self._attachments: dict[str, str] = {}

    def receive(self, message: Message) -> None:
        """Take in one message of the run."""
        if isinstance(message, Opening):
            self.opening = message
            self._rows = Rows(message.record.rows.columns)
            self._warnings = dict.fromkeys(message.record.warnings)
        elif isinstance(message, Chunk):
            try:
                _append(self._rows, message.data, strict=True)
            finally:  # a full disk ends the run, but loses no row
                if message.added is not None:
                    self._rows.add_column(*message.added)
        elif message.name:
            self._attachments[message.name] = message.text
        elif len(self._warnings) < MAX_WARNINGS:
            self._warnings[message.text] = None

    @property
    def progress(self) -> float:
        """The share of the rows that are done."""
        return self._board.heartbeat[cells.ROWS] / self.opening.rows if self.opening else 0.0

    def blame(self, what: str) -> str:
        """Return a sentence that says when, and to whom, something happened."""
        if self.opening is None:
            return f"the run {what} while its controllers were built."
        return self.opening.cast.blame(self._board.heartbeat, what)

    def finish(self, cause: str = "") -> Record:
        """Return the record of a run that has ended, with the rows still on the board."""
        return diagnosed(self._record(self._rows, cause))

    def snapshot(self, cause: str) -> Record:
        """Return the record so far, of a run that may go on."""
        return diagnosed(self._record(copy(self._rows), cause))

    def save(self) -> Any:
        """Return what has been received so far. The rows are shared, and not copied."""
        return self._rows.head(len(self._rows)), dict(self._warnings), dict(self._attachments)

    def restore(self, state: Any) -> None:
        """Go to a saved state."""
        rows, warnings, attachments = state
        self._rows = rows.head(len(rows))
        self._warnings, self._attachments = dict(warnings), dict(attachments)

    def _record(self, rows: Rows, cause: str) -> Record:
        if self.opening is None:
            raise RuntimeError("the run has not begun")
        unsent = int(self._board.heartbeat[cells.ROWS]) - len(rows)
        _append(rows, self._board.chunk[: unsent * len(rows.columns)].tobytes())
        tallies = map(self._board.tally, range(len(self.opening.record.loops)))
        loops = tuple(
            replace(
                loop,
                samples=int(tally[cells.SAMPLES]),
                clipped_moves=int(tally[cells.CLIPPED]),
                failed_solves=int(tally[cells.FAILED]),
                total_seconds=tally[cells.SECONDS],
                worst_seconds=tally[cells.WORST],
            )
            for loop, tally in zip(self.opening.record.loops, tallies, strict=True)
        )
        return replace(
            self.opening.record,
            rows=rows,
            loops=loops,
            cause=cause,
            warnings=tuple(self._warnings),
            attachments=dict(self._attachments),
        )


def _append(rows: Rows, data: bytes, *, strict: bool = False) -> None:
    rows.append(rows.columns, np.frombuffer(data).reshape(-1, len(rows.columns)), strict=strict)
