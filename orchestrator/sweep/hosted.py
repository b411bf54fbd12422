"""Runs cases, in the process that a worker has started for them."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from orchestrator.errors import ZohError
from orchestrator.master import Board, Message, Recording
from orchestrator.master.recording import Opening
from orchestrator.results import Result
from orchestrator.results.record import Record
from orchestrator.runs.building.assembly import Assembly
from orchestrator.sweep.outcome import TRACE_POINTS, Outcome
from orchestrator.sweep.parcel import Parcel
from orchestrator.sweep.reads import ReadWatch


class HostedCases:
    """Keeps what cases share: open FMUs, plug-in classes, tasks and their set-up."""

    def __init__(
        self, board: Board, send: Callable[[object], None], payload: bytes, root: Path | None
    ) -> None:
        parcel: Parcel = pickle.loads(payload)
        self._watch = ReadWatch(parcel.document.folder) if root is None else None
        self._parcel = parcel if root is None else parcel.under(root)
        self._board, self._send = board, send

    def ready(self) -> None:
        """Return once the process has started, so that a case's time does not count that."""

    def run(
        self, number: int, controller: str | None, changes: Mapping[str, Any], traced: bool
    ) -> Outcome:
        """Run one case."""
        recording = Recording(self._board)

        def receive(message: Message) -> None:
            recording.receive(message)
            if isinstance(message, Opening):
                self._send(message.cast)

        try:
            document = self._parcel.document.with_values(changes)
            Assembly(document, self._parcel.catalog).run(controller, self._board, receive)
        except ZohError as error:
            return Outcome(number, str(error), read=self._read())
        record = recording.finish()
        figures = Result(record).kpis | _extremes(record)
        trace = _trace(record, self._parcel.traced) if traced else b""
        return Outcome(number, "", figures, record.warnings, trace, self._read())

    def _read(self) -> dict[str, str]:
        return self._watch.news() if self._watch else {}


def _extremes(record: Record) -> dict[str, float]:
    rows, figures = record.rows, {}
    ends = [(block.min(axis=0), block.max(axis=0), block[-1].copy()) for block in rows.blocks()]
    lows, highs, lasts = zip(*ends, strict=True)
    found = zip(np.min(lows, axis=0), np.max(highs, axis=0), lasts[-1], strict=True)
    by_column = dict(zip(rows.columns, found, strict=True))
    for name in record.outputs:
        for kind, value in zip(("min", "max", "final"), by_column[name], strict=True):
            figures[f"{name}.{kind}"] = float(value)
    return figures


def _trace(record: Record, columns: Sequence[str]) -> bytes:
    rows = record.rows
    picks = np.linspace(0, len(rows) - 1, TRACE_POINTS).round().astype(int)
    kept, first = [], 0
    for block in rows.blocks():
        kept.append(block[picks[(picks >= first) & (picks < first + len(block))] - first])
        first += len(block)
    by_column = dict(zip(rows.columns, np.concatenate(kept).T, strict=True))
    missing = np.full(TRACE_POINTS, np.nan)
    return np.array([by_column.get(name, missing) for name in ("time", *columns)]).tobytes()
