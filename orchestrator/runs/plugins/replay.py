"""Takes any controller back to an earlier sample, by building it anew and repeating its past.

A copy would not do: a controller may hold a solver's memory, an FMU or a process.
"""

from collections.abc import Callable, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from orchestrator.errors import RunError, describe_exception
from orchestrator.plugin import Controller, Journal, Sample, Vector


@dataclass(frozen=True, eq=False)
class Past:
    """A controller's latest sample and moves, and those before. Branches share their beginning."""

    sample: Sample
    moves: object
    earlier: "Past | None"


class Replayable(Controller):
    """Stands for a controller, and remembers what it was given. `build` makes another like it."""

    def __init__(self, controller: Controller, build: Callable[[], Controller]) -> None:
        self._controller, self._build = controller, build
        self._past: Past | None = None
        self._journal = controller._journal
        vars(self)["infers"] = controller.infers  # elsewhere an attribute of the class

    def step(self, sample: Sample) -> Sequence[float] | Vector:
        given = _copied(sample)
        moves = self._controller.step(sample)
        self._past = Past(given, deepcopy(moves), self._past)
        return moves

    def close(self) -> None:
        self._controller.close()

    def save(self) -> tuple[Past | None, Journal]:
        """Return its state, for `restore`."""
        return self._past, deepcopy(self._journal)

    def restore(self, state: tuple[Past | None, Journal]) -> None:
        """Go to a saved state, once closed. A controller that does not repeat itself is refused."""
        self._controller = self._build()
        history, past = [], state[0]
        while past is not None:
            history.append(past)
            past = past.earlier
        for past in reversed(history):
            self._repeat(past)
        vars(self._journal).update(vars(deepcopy(state[1])))  # in place: the master holds it
        self._controller._journal = self._journal
        self._past = state[0]

    def _repeat(self, past: Past) -> None:
        try:
            moves = self._controller.step(_copied(past.sample))
        except Exception as error:
            raise RunError(f"it raised {describe_exception(error)}") from error
        if not np.array_equal(np.ravel(moves), np.ravel(np.asarray(past.moves))):
            raise RunError(
                f"it cannot be restored: given the same samples again, it moved differently at "
                f"t = {past.sample.time:.10g}.",
                fix="Seed its random numbers, and let no move depend on the clock.",
            )


def _copied(sample: Sample) -> Sample:
    return replace(sample, y=sample.y.copy(), setpoint=sample.setpoint.copy(), u=sample.u.copy())
