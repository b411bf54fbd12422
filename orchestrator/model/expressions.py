"""Work on all the expressions inside nested dataclasses at once, which keeps what they share."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import fields, is_dataclass, replace
from itertools import accumulate
from typing import Any, TypeVar

from casadi import SX, Function, substitute, substitute_inplace, symvar, vertcat, vertsplit

T = TypeVar("T")


def column(items: Iterable[Any]) -> SX:
    """Return numbers and expressions as one column, which may be empty."""
    return vertcat(SX(0, 1), *items)


def entries(vector: SX) -> list[SX]:
    """Return the scalars of a dense column."""
    return list(vertsplit(vector)) if vector.numel() else []


def leaves(tree: Any, kind: type = SX) -> Iterator[Any]:
    """Yield the expressions in nested dataclasses, tuples and lists."""
    if isinstance(tree, kind):
        yield tree
    elif isinstance(tree, tuple | list):
        for item in tree:
            yield from leaves(item, kind)
    elif is_dataclass(tree):
        for each in fields(tree):
            yield from leaves(getattr(tree, each.name), kind)


def refilled(tree: Any, fresh: Iterator[Any], kind: type = SX) -> Any:
    """Return a copy of the tree with the next of `fresh` in the place of each leaf."""
    if isinstance(tree, kind):
        return next(fresh)
    if isinstance(tree, tuple | list):
        return type(tree)([refilled(item, fresh, kind) for item in tree])
    if is_dataclass(tree) and not isinstance(tree, type):
        parts = {
            each.name: refilled(getattr(tree, each.name), fresh, kind) for each in fields(tree)
        }
        return replace(tree, **parts)
    return tree


def transformed(tree: T, change: Callable[[SX], SX]) -> T:
    """Return the tree after one change to the column of all its expressions."""
    old = list(leaves(tree))
    return refilled(tree, _split(change(column(old)), [each.numel() for each in old]))


def substituted(tree: T, pairs: Iterable[tuple[SX, Any]]) -> T:
    """Return the tree with each pair's symbols replaced by its expressions, all at once."""
    listed = list(pairs)
    if not listed:
        return tree
    old, new = column(pair[0] for pair in listed), column(pair[1] for pair in listed)
    return transformed(tree, lambda whole: substitute(whole, old, new))


def unchained(definitions: list[tuple[SX, Any]]) -> list[tuple[SX, SX]]:
    """Return definitions that may use those before them as definitions that use none."""
    if not definitions:
        return []
    symbols = [symbol for symbol, _ in definitions]
    values, _ = substitute_inplace(
        [column(symbols)], [column(value for _, value in definitions)], [], False
    )
    return list(zip(symbols, entries(values[0]), strict=True))


def symbols_in(tree: Any) -> set[int]:
    """Return the identities of the symbols that the tree's expressions use."""
    return {symbol.element_hash() for symbol in symvar(column(leaves(tree)))}


class _Hole:
    """Stands for an expression in a packed tree."""

    def __init__(self, size: int) -> None:
        self.size = size


def packed(tree: Any) -> tuple[Any, str]:
    """Return the tree without its expressions, and those as text."""
    old = list(leaves(tree))
    whole = column(old)
    function = Function("packed", [column(symvar(whole))], [whole])
    return refilled(tree, (_Hole(each.numel()) for each in old)), function.serialize()


def unpacked(hollow: Any, text: str) -> Any:
    """Return the tree that was packed, in symbols of its own."""
    function = Function.deserialize(text)
    whole = SX(function(function.sx_in(0)))
    return refilled(hollow, _split(whole, [hole.size for hole in leaves(hollow, _Hole)]), _Hole)


def _split(whole: SX, sizes: list[int]) -> Iterator[SX]:
    parts = iter(
        vertsplit(whole, list(accumulate(filter(None, sizes), initial=0))) if sizes else []
    )
    return (next(parts) if size else SX(0, 1) for size in sizes)
