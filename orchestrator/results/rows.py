"""The rows of a run: in memory while they are few, and then in an anonymous file."""

import tempfile
import weakref
from collections.abc import Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from orchestrator.errors import RunError

Block = NDArray[np.float64]

_IN_MEMORY_BYTES = 32 << 20
_BLOCK_VALUES = 1 << 20


class StorageFull(RunError):
    """The rows no longer fit on the disk. None is lost, but the run must end."""


class _Overflow:
    """The file of the rows that do not stay in memory."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None
        self._size = 0

    def write(self, data: bytes) -> int:
        """Return where the data was put."""
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115 - lives as self does
            weakref.finalize(self, self._file.close)
        self._file.seek(self._size)  # not the end: Ctrl-C may have cut a write short
        left = memoryview(data)
        while left:
            left = left[self._file.write(left) :]
        self._size += len(data)
        return self._size - len(data)

    def read(self, offset: int, size: int) -> bytes:
        assert self._file is not None
        self._file.seek(offset)
        return self._file.read(size)


class Rows:
    """A table of floats that grows by blocks."""

    def __init__(self, columns: Sequence[str] = ()) -> None:
        self.columns: tuple[str, ...] = tuple(columns)
        self._blocks: list[tuple[int, int, bytes | int]] = []  # rows, columns, data or its offset
        self._before: dict[str, float] = {}
        self._overflow = _Overflow()
        self._room: float = _IN_MEMORY_BYTES

    def __len__(self) -> int:
        return sum(count for count, _, _ in self._blocks)

    def append(self, columns: Sequence[str], block: Block, *, strict: bool = False) -> None:
        """Add rows, whose columns are the present ones followed by any new ones, NaN so far.

        Once the disk is full, rows stay in memory. With `strict`, that raises StorageFull, once.
        """
        self.columns, failure = tuple(columns), None
        most = max(1, _BLOCK_VALUES // len(columns))
        for first in range(0, len(block), most):
            part = np.ascontiguousarray(block[first : first + most], dtype=float)
            data: bytes | int = part.tobytes()
            self._room -= part.nbytes
            if self._room < 0:
                try:
                    data = self._overflow.write(part.tobytes())
                except OSError as error:
                    self._room, failure = np.inf, error
            self._blocks.append((len(part), len(columns), data))
        if failure and strict:
            raise StorageFull(
                f"the rows no longer fit in the temporary folder: {failure.strerror or failure}.",
                fix="Free some space, set TMPDIR, or record fewer rows or variables.",
            ) from failure

    def add_column(self, name: str, before: float) -> None:
        """Add a column, with its value in the rows so far."""
        self._before[name] = before
        self.columns += (name,)

    def head(self, count: int) -> "Rows":
        """Return the first rows, which share their storage with these."""
        head = Rows(self.columns)
        head._before, head._overflow = dict(self._before), self._overflow
        for length, width, data in self._blocks:
            if count > 0:
                head._blocks.append((min(length, count), width, data))
            count -= length
        return head

    def blocks(self) -> Iterator[Block]:
        """Yield the rows in order, as arrays (rows, columns) of a few megabytes at most."""
        return map(self._read, self._blocks)

    def span(self) -> tuple[float, float]:
        """Return the first column's first and last value: the run's start and end."""
        first, last = self._read(self._blocks[0]), self._read(self._blocks[-1])
        return float(first[0, 0]), float(last[-1, 0])

    def column(self, name: str) -> Block:
        """Return one whole column."""
        index = self.columns.index(name)
        return np.concatenate([np.empty(0), *(block[:, index].copy() for block in self.blocks())])

    def array(self) -> Block:
        """Return the whole table."""
        return np.concatenate([np.empty((0, len(self.columns))), *self.blocks()])

    def _read(self, stored: tuple[int, int, bytes | int]) -> Block:
        count, width, data = stored
        if isinstance(data, int):
            data = self._overflow.read(data, 8 * count * width)
        block = np.frombuffer(data, count=count * width).reshape(count, width)
        if late := [self._before.get(name, np.nan) for name in self.columns[width:]]:
            block = np.hstack([block, np.broadcast_to(late, (count, len(late)))])
        return block

    def __getstate__(self) -> tuple[tuple[str, ...], Block]:
        return self.columns, self.array()

    def __setstate__(self, state: tuple[Any, Block]) -> None:
        Rows.__init__(self, state[0])
        if len(state[1]):
            self.append(*state)
