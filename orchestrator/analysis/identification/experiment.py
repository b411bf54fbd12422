"""Step tests on a plant that can be run again and again from its start."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from orchestrator.analysis.identification.records import Trial
from orchestrator.analysis.linear_model import Array
from orchestrator.errors import RunError

MAX_TEST_SAMPLES = 20_000
FEWEST_SAMPLES = 8
_USUAL_SAMPLES = 30
_GROWTH = 30.0
"""How much a response may grow in the second half of a test."""

Simulate = Callable[[Array], Array]
"""From the inputs, (rows, inputs), to the outputs, (rows, outputs), as in a Trial."""


@dataclass(frozen=True, eq=False)
class Rig:
    """A plant, the inputs at which to test it, and a first guess of how long it needs."""

    simulate: Simulate
    u_start: Array
    guess: int
    waits: bool = True
    """Whether the tests begin once the plant is at rest, and not at its start."""

    @cached_property
    def lead(self) -> int | None:
        """The samples that the plant needs to come to rest; None if it does not."""
        for samples in self._lengths() if self.waits else ():
            try:
                y = self.simulate(np.tile(self.u_start, (samples, 1)))
            except RunError:
                return None
            band = 1e-5 * np.ptp(y, axis=0) + 1e-7 * np.abs(y[-1])
            if (needed := _within(y, band).max(initial=0)) <= samples * 2 // 3:
                return int(needed)
        return None

    def free(self, samples: int) -> Array:
        """Return the outputs under the initial inputs, from when the plant has come to rest."""
        if samples not in self._free:
            self._free[samples] = self._after_lead(np.zeros((samples, len(self.u_start))))
        return self._free[samples]

    def trial(self, moves: Array) -> Trial:
        """Add `moves` to the inputs. What the outputs would have done anyway is left out."""
        free = self.free(len(moves))
        return Trial(self.u_start + moves, self._after_lead(moves) - (free - free[0]))

    def step(self, input: int, size: float, samples: int, before: int) -> Trial:
        """Step one input after `before` samples, and follow it for `samples` more."""
        moves = np.zeros((before + samples, len(self.u_start)))
        moves[before:, input] = size
        return self.trial(moves)

    def duration(self, sizes: Sequence[float] | Array) -> int | None:
        """Return the samples in which a step on each input settles, on a level or on a ramp."""
        needs = [self._settling(input, size) for input, size in enumerate(sizes)]
        if None in needs:
            return None
        return min(max(_USUAL_SAMPLES, *(need or 0 for need in needs)), MAX_TEST_SAMPLES)

    def tips_over(self, sizes: Array) -> bool:
        """Say whether the plant starts by an unstable steady state, and falls to another one.

        Small steps at the start then change its course far more than they do at rest.
        """
        if not self.lead:
            return False
        rigs, samples = (replace(self, waits=False), self), self.lead + _USUAL_SAMPLES
        try:
            early, late = (
                np.ptp(np.vstack([rig.step(*each, samples, 1).y for each in enumerate(sizes)]), 0)
                for rig in rigs
            )
        except RunError:
            return False
        return bool(np.any(early > _GROWTH * late + 1e-6 * np.abs(self.free(1)[0])))

    def tame_duration(self, sizes: Sequence[float] | Array, longest: int) -> int:
        """Return the samples, up to `longest`, in which no growing mode swamps the others."""
        samples = longest
        while samples >= 2 * FEWEST_SAMPLES:
            with suppress(RunError):
                runs = (self.step(input, size, samples, 1).y for input, size in enumerate(sizes))
                peaks = np.maximum.accumulate([np.abs(y - y[0]) for y in runs], axis=1)
                early = peaks[:, samples // 2]
                if np.all(peaks[:, -1] <= _GROWTH * np.where(early > 0, early, np.inf)):
                    break
            samples = samples * 2 // 3
        return samples

    def _settling(self, input: int, size: float) -> int | None:
        for samples in self._lengths():
            try:
                y = self.step(input, size, samples, 1).y
            except RunError:
                return None
            slopes, rounding = np.diff(y, axis=0), 1e-7 * np.abs(y).max(axis=0)
            level = _within(y, 1e-3 * np.ptp(y, axis=0) + rounding)
            ramp = _within(slopes, 1e-4 * np.abs(slopes[-1]) + 1e-3 * rounding)
            ramping = np.abs(slopes[-1]) * samples > 0.1 * np.ptp(y, axis=0)
            needed = np.where(ramping, np.minimum(level, ramp), level).max(initial=0)
            if needed <= samples * 2 // 3:
                return int(needed) * 4 // 3
        return None

    def _after_lead(self, moves: Array) -> Array:
        lead = self.lead or 0
        return self.simulate(self.u_start + np.pad(moves, ((lead, 0), (0, 0))))[lead:]

    def _lengths(self) -> Iterator[int]:
        samples = min(max(self.guess, 2 * _USUAL_SAMPLES), MAX_TEST_SAMPLES // 10)
        while samples < MAX_TEST_SAMPLES:
            yield samples
            samples *= 4
        yield MAX_TEST_SAMPLES

    @cached_property
    def _free(self) -> dict[int, Array]:
        return {}


def _within(signals: Array, band: Array) -> Array:
    """Return the row from which each column stays within its band of its last value."""
    outside = ~(np.abs(signals - signals[-1]) <= band)
    return np.where(outside.any(axis=0), len(signals) - outside[::-1].argmax(axis=0), 0)
