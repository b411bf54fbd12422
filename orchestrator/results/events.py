"""The known events of a run: when a setpoint or a driven input begins to change."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf, nan

import numpy as np

from orchestrator.results.batches import batches
from orchestrator.results.record import LoopRecord, Record
from orchestrator.results.rows import Block

MAX_CHANGES = 100
"""An input that changes more often than this, such as the weather, is part of the background."""
_SHORTEST_REST = 0.1
"""An input that rests for less than this share of its last change has only paused, as at a peak."""


@dataclass(frozen=True)
class Change:
    """A jump or a ramp of a signal that had stayed put for longer than the loop's period."""

    time: float
    before: float
    arrival: float = inf
    """When the signal stays put again; infinity if it never does."""
    after: float = nan
    rested_since: float = -inf


def changes(pieces: Iterable[tuple[Block, Block]], period: float) -> Iterator[Change]:
    """Yield a signal's changes. Each piece of (times, values) begins with the last one's end."""
    longer = period * (1 + 1e-6)
    since = nan
    under_way: Change | None = None
    # A ramp sets off from the last row of a hold, and a jump comes at the first new one. The row
    # after that tells which it is, and may be in the next piece.
    foot: float | None = None
    for t, value in pieces:
        since = t[0] if np.isnan(since) else since
        if under_way and foot is not None and len(t) > 1 and value[1] != value[0]:
            under_way = replace(under_way, time=foot)
        moved, foot = np.flatnonzero(value[1:] != value[:-1]) + 1, None
        starts = np.concatenate([[since], t[moved]])
        for index in np.flatnonzero(starts[1:] - starts[:-1] > longer):
            row, level = moved[index], value[moved[index] - 1]
            if under_way:
                yield replace(under_way, arrival=starts[index], after=level)
            foot = t[row - 1] if row + 1 == len(t) else None
            ramps = foot is None and value[row + 1] != value[row]
            under_way = Change(t[row - 1 if ramps else row], level, rested_since=starts[index])
        since = starts[-1]
    if under_way:
        rests = t[-1] - since > longer
        yield replace(under_way, arrival=since, after=value[-1]) if rests else under_way


def onsets(found: Iterable[Change], start: float) -> tuple[float, ...]:
    """Return the times of an input's changes that are events; none if it is background."""
    times, began = [], start
    for change in found:
        if change.time - change.rested_since >= _SHORTEST_REST * (change.rested_since - began):
            times.append(began := float(change.time))
        if len(times) > MAX_CHANGES:
            return ()
    return tuple(times)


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
        found = column_changes(record, column, loop.period)
        if column in own:
            times = tuple(float(change.time) for change in found)
        else:
            stored = record.events.get(column)
            times = onsets(found, record.rows.span()[0]) if stored is None else stored
        for time in times:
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
