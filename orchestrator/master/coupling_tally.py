"""What the estimate of the coupling error keeps of a run: a few numbers for each column."""

import numpy as np

from orchestrator.plugin import Vector


class Peaks:
    """The largest value of each column, and when it came."""

    def __init__(self, width: int) -> None:
        self.sizes, self.times = np.zeros(width), np.zeros(width)

    def take(self, times: Vector, block: Vector) -> None:
        """Take in rows, (times, columns)."""
        sizes = block.max(axis=0)
        self.times = np.where(sizes > self.sizes, times[block.argmax(axis=0)], self.times)
        self.sizes = np.maximum(sizes, self.sizes)


class Cycle:
    """Plants that feed each other through `targets`.

    `sources` are the slots of what these take, and `outside` those of the plants' other inputs.
    """

    def __init__(self, targets: list[str], outside: list[int], sources: list[int]) -> None:
        self.targets, self.sources, self._outside = targets, sources, outside
        self.whole, self.free = Peaks(len(sources)), Peaks(len(sources))
        """Σ|Δ²y| of each source: over the run, and over its stretches with no outside change."""
        self._stretch = np.zeros(len(sources))

    def take(self, times: Vector, moves: Vector, bends: Vector) -> None:
        """Take in |Δy| and |Δ²y|, (steps, columns)."""
        sums = bends[:, self.sources].cumsum(axis=0)
        self.whole.take(times, self.whole.sizes + sums)
        totals, forced = self._stretch + sums, moves[:, self._outside].any(axis=1, keepdims=True)
        free = totals - np.maximum.accumulate(np.where(forced, totals, 0), axis=0)
        self._stretch = free[-1]
        self.free.take(times, free)


class Tally:
    """What is kept of all the steps so far, for each column."""

    def __init__(self, width: int, cycles: list[Cycle], spacing: int) -> None:
        self.low, self.high = np.full(width, np.inf), np.full(width, -np.inf)
        self.within = Peaks(width)
        """Of the change that a step alone makes."""
        self.between = np.zeros(width)
        """The largest change from one row to the next."""
        self.sawtooth = Peaks(width)
        """Of the smaller of that change within a step, and the jump before the step."""
        self.cycles, self.spacing = cycles, spacing
        self.kept = np.empty((0, width))
        """Every so many rows, as they were after a step."""
        self._count = 0
        self._last: tuple[Vector, Vector] | None = None

    def take(self, starts: Vector, ends: Vector) -> None:
        """Take in rows (steps, columns) from before and after some steps."""
        changes = ends - starts
        last_start, last_change = self._last or (starts[0], changes[0])
        self._last = starts[-1].copy(), changes[-1]
        self.low = np.minimum.reduce([self.low, starts.min(axis=0), ends.min(axis=0)])
        self.high = np.maximum.reduce([self.high, starts.max(axis=0), ends.max(axis=0)])
        self.within.take(ends[:, 0], abs(changes))
        moves = abs(np.diff(starts, axis=0, prepend=[last_start]))
        self.between = np.maximum(self.between, moves.max(axis=0))
        jumps = starts - np.vstack([last_start + last_change, ends[:-1]])
        self.sawtooth.take(ends[:, 0], np.minimum(abs(changes), abs(jumps)) * (changes * jumps < 0))
        if self.cycles:
            self.kept = np.vstack(
                [self.kept, ends[(-self._count - 1) % self.spacing :: self.spacing]]
            )
        self._count += len(ends)
        bends = abs(np.diff(changes, axis=0, prepend=[last_change]))
        for cycle in self.cycles:
            cycle.take(ends[:, 0], moves, bends)
