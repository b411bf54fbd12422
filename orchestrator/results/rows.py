"""The rows of a run: in memory while they are few, and then in an anonymous file."""

import weakref
from collections.abc import Iterator, Sequence
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
from numpy.typing import NDArray

Block = NDArray[np.float64]

_IN_MEMORY_BYTES = 32 << 20
_BLOCK_VALUES = 1 << 20


class Rows:
    """A table of floats that grows by blocks."""

    def __init__(self, columns: Sequence[str] = ()) -> None:
        self.columns: tuple[str, ...] = tuple(columns)
        self._shapes: list[tuple[int, int]] = []
        self._before: dict[str, float] = {}
        self._size = 0
        self._file = SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115 - lives as self does
        weakref.finalize(self, self._file.close)

    def __len__(self) -> int:
        return sum(count for count, _ in self._shapes)

    def append(self, columns: Sequence[str], block: Block) -> None:
        """Add rows, whose columns are the present ones followed by any new ones, NaN so far."""
        self.columns = tuple(columns)
        self._file.seek(self._size)  # not the end: Ctrl-C may have cut a write short
        self._file.write(np.ascontiguousarray(block, dtype=float).tobytes())
        most = max(1, _BLOCK_VALUES // len(columns))
        counts = [min(most, len(block) - first) for first in range(0, len(block), most)]
        self._shapes += [(count, len(columns)) for count in counts]
        self._size += 8 * block.size

    def add_column(self, name: str, before: float) -> None:
        """Add a column, with its value in the rows so far."""
        self._before[name] = before
        self.columns += (name,)

    def blocks(self) -> Iterator[Block]:
        """Yield the rows in order, as arrays (rows, columns) of a few megabytes at most."""
        offset = 0
        for count, width in self._shapes:
            self._file.seek(offset)
            block = np.frombuffer(self._file.read(8 * count * width)).reshape(count, width)
            offset += block.nbytes
            if late := [self._before.get(name, np.nan) for name in self.columns[width:]]:
                block = np.hstack([block, np.broadcast_to(late, (count, len(late)))])
            yield block

    def column(self, name: str) -> Block:
        """Return one whole column."""
        index = self.columns.index(name)
        return np.concatenate([np.empty(0), *(block[:, index].copy() for block in self.blocks())])

    def array(self) -> Block:
        """Return the whole table."""
        return np.concatenate([np.empty((0, len(self.columns))), *self.blocks()])

    def __getstate__(self) -> tuple[tuple[str, ...], Block]:
        return self.columns, self.array()

    def __setstate__(self, state: tuple[Any, Block]) -> None:
        Rows.__init__(self, state[0])
        if len(state[1]):
            self.append(*state)
