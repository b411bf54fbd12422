"""Sequences that make their items anew for each pass, so that a large table is never held whole."""

import marshal
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, TypeVar

T = TypeVar("T")

_PACKED_AT_ONCE = 2000


class Lazy(Sequence[T]):
    """The items of `make()`. Looking one up takes a pass, which is for a refusal to do."""

    def __init__(self, make: Callable[[], Iterable[T]]) -> None:
        self._make = make
        self._known: dict[int, T] = {}

    def __iter__(self) -> Iterator[T]:
        return iter(self._make())

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, index: Any) -> Any:
        if index not in self._known:
            found = deque(self, -index) if index < 0 else list(islice(self, index, index + 1))
            self._known[index] = found[0]
        return self._known[index]

    def index(self, value: Any, start: int = 0, stop: int | None = None) -> int:
        return next(at for at, item in enumerate(self) if item == value and at >= start)


def packed(items: Iterable[tuple[Any, ...]]) -> Lazy[tuple[Any, ...]]:
    """Return plain tuples, kept compressed."""
    left, pieces = map(tuple, items), []
    while piece := list(islice(left, _PACKED_AT_ONCE)):
        pieces.append(zlib.compress(marshal.dumps(piece), 1))
    return Lazy(
        lambda: (item for piece in pieces for item in marshal.loads(zlib.decompress(piece)))
    )
