"""The known events of a run: when a setpoint or a driven input begins to change."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from math import inf, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.record import LoopRecord, Record
from orchestrator.results.rows import Block

MAX_CHANGES = 100
"""An input that changes more often than this, such as the weather, is part of the background."""


@dataclass(frozen=True)
class Change:
    """A jump or a ramp of a signal that had stayed put for longer than the loop's period."""

    time: float
    before: float
    arrival: float = inf
    """When the signal stays put again; infinity if it never does."""
    after: float = nan


def changes(pieces: Iterable[tuple[Block, Block]], period: float) -> Iterator[Change]:
    """Yield a signal's changes. Each piece of (times, values) begins with the last one's end."""
    longer = period * (1 + 1e-6)
    since = nan
    under_way: Change | None = None
    ended: tuple[float, float, float] | None = None  # a hold's last row, the next row, its value
    for t, value in pieces:
        since = t[0] if np.isnan(since) else since
        moved = np.flatnonzero(value[1:] != value[:-1]) + 1
        if ended and len(t) > 1:  # the last piece ended on the first row of this change
            under_way, ended = _begun(*ended, ramps=value[1] != value[0]), None
        starts = np.concatenate([[since], t[moved]])
        for index in np.flatnonzero(starts[1:] - starts[:-1] > longer):
            row = moved[index]
            if under_way:
                yield Change(under_way.time, under_way.before, starts[index], value[row - 1])
            under_way, ended = None, (t[row - 1], t[row], value[row - 1])
            if row + 1 < len(t):
                under_way, ended = _begun(*ended, ramps=value[row + 1] != value[row]), None
        since = starts[-1]
    if under_way and t[-1] - since > longer:
        yield Change(under_way.time, under_way.before, since, value[-1])
    elif under_way:
        yield under_way


def _begun(last_held: float, first_new: float, before: float, *, ramps: bool) -> Change:
    """A ramp sets off from the last row of the hold, and a jump comes at the first new one."""
    return Change(last_held if ramps else first_new, before)


def column_changes(record: Record, column: str, period: float) -> Iterator[Change]:
    """Yield the changes of a column. One that a controller sets has none that is known ahead."""
    if not any(column in loop.actuate for loop in record.loops):
        pieces = batches(record.rows, ("time", column))
        yield from changes(((piece["time"], piece[column]) for piece in pieces), period)


def known_events(record: Record, loop: LoopRecord) -> dict[float, list[str]]:
    """Return the columns that begin to change at each instant."""
    own = [setpoint_of(loop, name) for name in loop.controlled]
    others = [setpoint_of(each, name) for each in record.loops for name in each.controlled]
    events: dict[float, list[str]] = {}
    for column in dict.fromkeys((*own, *others, *driven_inputs(record))):
        if (times := record.events.get(column)) is None:
            times = tuple(float(it.time) for it in column_changes(record, column, loop.period))
        for time in times if column in own or len(times) <= MAX_CHANGES else ():
            events.setdefault(time, []).append(column)
    return events


def driven_inputs(record: Record) -> list[str]:
    """Return the plant inputs that follow a signal: those that no loop or connection sets."""
    study = record.provenance.get("study")
    connected = study.get("connections", ()) if isinstance(study, Mapping) else ()
    taken = {*connected, *(name for loop in record.loops for name in loop.actuate)}
    return [name for name in record.inputs if name not in taken]


def setpoint_of(loop: LoopRecord, variable: str) -> str:
    """Return the column that holds a variable's setpoint."""
    return f"{loop.name}.setpoint.{variable}"
