"""Sets a fitted model beside readings that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.fitting.logs import FEWEST_READINGS, Array, Log
from orchestrator.fitting.response import Response
from orchestrator.fitting.search import Optimum, Unknowns, descend

HELD_OUT = 0.25
"""The share at the end of each log that is held out, where no logs are given for that."""


@dataclass(frozen=True, eq=False)
class Curve:
    """A log's readings, and the model's outputs: (rows, outputs)."""

    name: str
    times: Array
    readings: Array
    outputs: Array


def curves(logs: Sequence[Log], outputs: Array) -> list[Curve]:
    """Return each log with its own rows of the outputs."""
    parts = np.split(outputs, np.cumsum([len(log.times) for log in logs[:-1]]))
    return [Curve(it.name, it.times, it.readings, y) for it, y in zip(logs, parts, strict=True)]


def predicted(response: Response, logs: Sequence[Log], optimum: Optimum) -> list[Curve]:
    """Return the curves of other logs, with only the start states fitted; none if that fails."""
    found = response.on(logs, optimum.parameters).evaluate(optimum.parameters, optimum.noise, 0.0)
    return [] if found is None else curves(logs, found.outputs)


def held_out(response: Response, unknowns: Unknowns, optimum: Optimum) -> list[Curve]:
    """Fit again without the end of each log, and return the curves of those ends."""
    logs = response.logs
    cuts = [log.row_at(1 - HELD_OUT) for log in logs]
    if min(cuts) < FEWEST_READINGS:
        return []
    early = response.on(
        [log.part(0, cut) for log, cut in zip(logs, cuts, strict=True)], optimum.parameters
    )
    unknowns = replace(unknowns, guess=np.where(unknowns.guess != 0, optimum.parameters, 0))
    if (found := descend(early, unknowns, optimum.parameters, optimum.noise, (0.0,))) is None:
        return []
    if response.starts_anywhere:
        return predicted(
            response, [it.part(cut) for it, cut in zip(logs, cuts, strict=True)], found
        )
    return [
        Curve(it.name, it.times[cut:], it.readings[cut:], it.outputs[cut:])
        for it, cut in zip(predicted(response, logs, found), cuts, strict=False)
    ]
