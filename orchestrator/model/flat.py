"""The flat form of a class, which both readers make and `scalars` evaluates.

It has no inheritance, modifiers or connections. Code is a tree of dicts, each with one key, its
kind. Where a node has a "span", `Flat.locate` and `Flat.excerpt` know what that means.

expression  Literal, VarRef, Binary, Unary, If, Array, Range, ArrayComprehension, BuiltinCall,
            FunctionCall, Named (an argument), Index, FieldAccess, StringConversion, Tuple,
            Partial (a function with some of its arguments)
equation    Equality, If, For, When, Algorithm, and the actions
statement   Assignment, If, For, While, When, Break, Return, and the actions
action      Assert, Reinit, FunctionCall, Refused
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, Literal

from orchestrator.errors import InputError

Tree = dict[str, Any]

MAX_SCALARS = 200_000
INSTALL = "`zoh install openmodelica`"


@dataclass(frozen=True)
class Declaration:
    """A variable, a parameter or a constant. An enumeration counts as an Integer."""

    name: str
    type: str
    """Real, Integer, Boolean, String, or Object for an external object."""
    variability: Literal["constant", "parameter", "discrete", "continuous"]
    span: Any
    dims: tuple[int, ...] = ()
    port: Literal["", "input", "output"] = ""
    binding: Tree | None = None
    start: Tree | None = None
    start_rank: int = 0
    """Higher where the start value was set nearer to the top of the model, if that is known."""
    fixed: tuple[bool, ...] = ()
    """For each scalar; empty for the default."""
    minimum: Tree | None = None
    maximum: Tree | None = None
    nominal: Tree | None = None
    preference: int = 0
    """`stateSelect`, from -2 for `never` to 2 for `always`."""
    unit: str = ""
    description: str = ""
    final: bool = False
    difference: bool = False
    literals: tuple[str, ...] = ()
    """The full names of an enumeration's literals."""

    @property
    def is_parameter(self) -> bool:
        """Whether it is a parameter or a constant."""
        return self.variability in ("constant", "parameter")

    @property
    def is_bound(self) -> bool:
        """Whether it has its value before the start, unlike a parameter with `fixed = false`."""
        return self.is_parameter and all(self.fixed)

    @property
    def scalars(self) -> list[str]:
        """The names of its scalars."""
        return scalar_names(self.name, self.dims)


@dataclass(frozen=True)
class Formal:
    """An input, an output or a local variable of a function, or a field of a record."""

    name: str
    sizes: Sequence[Tree]
    """A subscript for each dimension."""
    is_real: bool
    record: str = ""
    """The name of its constructor, if it is a record."""
    default: Tree | None = None


@dataclass(frozen=True)
class Function:
    """A function, or the constructor of a record, whose inputs are its fields."""

    name: str
    inputs: Sequence[Formal]
    outputs: Sequence[Formal]
    variables: Sequence[Formal]
    """All of them, each after those that its size and its default use."""
    body: Sequence[Tree] = ()
    is_constructor: bool = False
    external: str = ""
    """The name of its C function or, after "builtin ", of the built-in one that it stands for."""


@dataclass(frozen=True)
class Flat:
    """One list of variables, and one of equations."""

    name: str
    place: str
    description: str
    variables: Mapping[str, Declaration]
    equations: Sequence[Tree]
    initial_equations: Sequence[Tree]
    functions: Mapping[str, Function]
    literals: Mapping[str, int]
    """The numbers of enumerations' literals, where references to them remain."""
    locate: Callable[[Any], str]
    """Return the place of a span, for a message."""
    excerpt: Callable[[Any], str]
    """Return the text of a span."""
    find_file: Callable[[str], str] = str
    """Return the path of a data file that the model names."""
    unchecked: str = ""
    """A warning, if the reading cannot be vouched for."""

    def with_differences(self, marked: Callable[[str], bool]) -> "Flat":
        """Return it with these variables as differences, which neither compiler tells."""
        found = {
            name: replace(x, difference=True) for name, x in self.variables.items() if marked(name)
        }
        return replace(self, variables={**self.variables, **found})

    @contextmanager
    def at(self, span: Any) -> Iterator[str]:
        """Yield the place of a span, and give it to any refusal inside that has none."""
        place = self.locate(span)
        try:
            yield place
        except InputError as error:
            error.place = error.place or place
            raise
        except (
            LookupError,
            TypeError,
            ValueError,
            AttributeError,
            ArithmeticError,
            RuntimeError,
        ) as error:
            if isinstance(error, RecursionError):
                raise
            # Neither reader checks types, and rumoca lets some ill-typed models through.
            raise unsupported(f"this, as it stands ({error!r:.100})", place) from error


class Unsupported(InputError):
    """Valid Modelica that has no place in a Model."""

    construct = ""


def unsupported(construct: str, place: str = "") -> Unsupported:
    """Return the refusal of a construct. The reader of Base Modelica words it anew."""
    error = Unsupported(
        f"the embedded compiler does not support {construct}.",
        place=place,
        fix=f"Write it another way, or use --compiler openmodelica, after {INSTALL}.",
    )
    error.construct = construct
    return error


def check_size(shape: Sequence[int]) -> None:
    """Refuse an array, a range or a model of more than `MAX_SCALARS` scalars."""
    if prod(shape) > MAX_SCALARS:
        raise InputError(
            f"this makes {prod(shape):,} scalars, and the limit is {MAX_SCALARS:,}.",
            fix="Use smaller arrays.",
        )


def scalar_names(name: str, dims: Iterable[int]) -> list[str]:
    """Return `x[1,1]`, `x[1,2]` and so on, or the name alone for a scalar."""
    places = product(*(range(1, size + 1) for size in dims))
    return [f"{name}[{','.join(map(str, at))}]" if at else name for at in places]


def literal(value: object) -> Tree:
    """Return the node of a number, a Boolean or a string."""
    return {"Literal": {"value": {"": value}}}


def reference(name: str, subscripts: Sequence[Tree] = ()) -> Tree:
    """Return the node of a name."""
    return {"VarRef": {"name": {"name": name, "component_ref": None}, "subscripts": subscripts}}


def nodes(tree: Any) -> Iterator[Tree]:
    """Yield each dict in a tree, outer ones first. It may be changed before the next is taken."""
    pending = [tree]
    while pending:
        node = pending.pop()
        if isinstance(node, dict):
            yield node
            pending += node.values()
        elif isinstance(node, list | tuple):
            pending += node


def nodes_in(tree: Any, kind: str) -> Iterator[Tree]:
    """Yield each node of one kind, such as "VarRef"."""
    return (node[kind] for node in nodes(tree) if len(node) == 1 and kind in node)


def names_in(tree: Any) -> Iterator[str]:
    """Yield the name of each variable that a tree refers to."""
    return (node["name"]["name"] for node in nodes_in(tree, "VarRef"))


def nested_bodies(node: Tree) -> list[tuple[Tree, str]]:
    """Return where a statement holds lists of statements."""
    blocks = [*node.get("cond_blocks", []), *node.get("blocks", []), node.get("block", {})]
    places = [(node, "equations"), (node, "else_block"), *((block, "stmts") for block in blocks)]
    return [(holder, key) for holder, key in places if holder.get(key)]
