"""A run's progress and latest rows, in memory that another process can read after a crash."""

import mmap

MAX_COLUMNS = 100_000
MAX_LOOPS = 1000

# The cells of `Board.heartbeat`.
TIME, ACTOR, ROWS = range(3)
# The cells of a loop's tally.
SAMPLES, CLIPPED, FAILED, SECONDS, WORST = range(5)

NOBODY = 0
"""The actor while zoh's own code runs. The plants count from 1, and then the loops."""

_HEARTBEAT, _TALLY, _CHUNK = 3, 5, 1 << 17


class Board:
    """Cells of doubles, which the sample loop writes at the cost of one store each."""

    SIZE = 8 * (_HEARTBEAT + _TALLY * MAX_LOOPS + _CHUNK)

    def __init__(self, memory: mmap.mmap | None = None) -> None:
        cells = memoryview(mmap.mmap(-1, self.SIZE) if memory is None else memory).cast("d")
        self.heartbeat = cells[:_HEARTBEAT]
        self._tallies = cells[_HEARTBEAT:-_CHUNK]
        self.chunk = cells[-_CHUNK:]
        """The rows that have not been sent on yet, one after the other."""

    def tally(self, loop: int) -> "memoryview[float]":
        """Return the counters of a loop."""
        return self._tallies[loop * _TALLY : (loop + 1) * _TALLY]

    def clear(self) -> None:
        """Make ready for a new run."""
        for cells in (self.heartbeat, self._tallies):
            cells.cast("B")[:] = bytes(cells.nbytes)
