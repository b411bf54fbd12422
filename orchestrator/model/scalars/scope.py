"""Where an expression stands, and how names and subscripts are resolved there."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import isfinite
from typing import Any, Protocol

from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, Tree, unsupported
from orchestrator.model.model import Assertion
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.events import EventMaker
from orchestrator.model.scalars.values import Value, each
from orchestrator.model.system import System

MAX_EVALUATIONS = 5_000_000
"""Of parts of expressions, in one model."""


def too_long() -> InputError:
    return unsupported("loops and functions that take this many steps to unroll")


class Context(Protocol):
    """What an expression can refer to."""

    flat: Flat
    system: System
    events: EventMaker
    evaluations: int
    results: dict[Any, Value]
    """Of calls in equations, by their text."""

    def lookup(self, name: str) -> Value | None:
        """Return the variable, record, component or literal of that name, if there is one."""

    def evaluate(self, scope: "Scope", tree: Tree) -> Value:
        """Return the value of an expression."""

    def call(self, caller: "Scope", name: str, arguments: list[Tree]) -> list[Value]:
        """Return the outputs of a function."""


@dataclass(frozen=True)
class Scope:
    """Where an expression stands: its local names, and what holds when it is evaluated."""

    context: Context
    names: ChainMap[str, Value] = field(default_factory=ChainMap)
    """Loop indices, and the variables of a function."""
    assigned: Mapping[int, Value] = field(default_factory=dict)
    """What an algorithm section has given so far to the model's symbols, by their identity."""
    guard: Value = True
    """The condition under which this place is reached."""
    literal: bool = False
    """Whether relations are taken as they are, with no event."""
    in_when: bool = False
    depth: int = 0
    """Of function calls."""

    def value(self, tree: Tree) -> Value:
        return self.context.evaluate(self, tree)

    def under(self, condition: Value) -> "Scope":
        return replace(self, guard=v.both(self.guard, condition))

    def known(self, value: Value) -> Value:
        """Return a number for what depends on parameters alone, and freeze those parameters."""
        system = self.context.system
        if not isinstance(value, SX) or (parameters := system.parameters_in(value)) is None:
            return value
        system.used.update(parameter.name for parameter in parameters)
        return system.number(value)

    def number(self, value: Value) -> float:
        if isinstance(number := self.known(value), SX):
            raise unsupported("a size or a range that changes during the simulation")
        if not isfinite(number):
            raise InputError(f"a size, a range or a subscript is {number}.")
        return number

    def points(self, indices: list[Tree]) -> Iterator["Scope"]:
        """Yield a scope for each pass of a loop, the last index changing fastest."""
        if not indices:
            yield self
            return
        name = indices[0].get("ident") or indices[0]["name"]
        items, before = v.rows(self.value(indices[0]["range"])), self.context.evaluations
        for done, item in enumerate(items):
            if (self.context.evaluations - before) * len(items) > MAX_EVALUATIONS * max(done, 1):
                raise too_long()
            yield from replace(self, names=self.names.new_child({name: item})).points(indices[1:])

    def subscripts(self, trees: Sequence[Tree]) -> list[Value]:
        """Return each subscript as a number, an array of them, an expression, or None for `:`."""
        indices = []
        for ((kind, node),) in (tree.items() for tree in trees):
            index = self.value(node["expr"]) if kind == "Expr" else node.get("value")
            indices.append(index if index is None else each(self.known, index))
        return indices

    def indexed(self, value: Value, indices: list[Value]) -> Value:
        if len(indices) > len(v.shape_of(value)):
            raise InputError("there are more subscripts than dimensions.")
        if not indices:
            return value
        first, *rest = indices
        if first is None or v.shape_of(first):
            chosen = range(1, len(value) + 1) if first is None else v.elements(first)
            return v.array([self.indexed(value, [index, *rest]) for index in chosen])
        if isinstance(first, SX):
            self.require(v.both(first >= 1, first <= len(value)), "a subscript is out of range")
            options = [self.indexed(row, rest) for row in v.rows(value)]
            return _selected(first, options, 1)
        index = first + 1 if isinstance(first, bool) else round(self.number(first))
        if not 1 <= index <= len(value):
            message = f"the subscript {index} is outside 1 to {len(value)}"
            if self.guard is True or not len(value):
                raise InputError(f"{message}.")
            self.require(False, message)  # this branch may never be taken
        return self.indexed(value[min(max(index, 1), len(value)) - 1], rest)

    def require(self, condition: Value, message: str, place: str = "", warn: bool = False) -> None:
        """Have the run fail where this place is reached and the condition is false."""
        holds = v.either(v.negation(self.guard), condition)
        if isinstance(holds, SX) or not holds:
            if self.in_when:  # it is reached within an event only, so a failure must be kept
                holds = v.negation(self.context.events.latch(v.negation(holds), True))
            self.context.system.assertions.append(
                Assertion(v.symbolic(holds), message, place, warn)
            )

    def require_again(self, first: int) -> None:
        """Have the assertions from this one on hold only where this place is reached."""
        assertions = self.context.system.assertions
        inner, assertions[first:] = assertions[first:], []
        for found in inner:
            self.require(found.condition, found.message, found.place, found.warning)

    def reference(self, name: str, parts: list[Tree]) -> Value:
        """Return what a name stands for. `parts` are its identifiers, each with its subscripts."""
        if name in self.names:
            return self.names[name]
        if parts and parts[0]["ident"] in self.names:
            return self._walk(self.names[parts[0]["ident"]], parts)
        value = self.context.lookup(name)
        if value is None and parts and (root := self.context.lookup(parts[0]["ident"])) is not None:
            value = self._walk(root, parts)
        if value is None and name in self.context.flat.functions:
            return v.Callee(name, {})
        if value is None:
            raise unsupported(f'the reference "{name}", which the flat form leaves unresolved')
        return value

    def _walk(self, value: Value, parts: list[Tree]) -> Value:
        value = self.indexed(value, self.subscripts(parts[0].get("subs", [])))
        if len(parts) == 1:
            return value
        return fieldwise(lambda record: self._walk(record, parts[1:]), value, parts[1]["ident"])

    def current(self, value: Value) -> Value:
        """Return a value with what the running algorithm section has assigned to its symbols."""
        if not self.assigned:
            return value
        return each(
            lambda x: self.assigned.get(x.element_hash(), x) if isinstance(x, SX) else x, value
        )

    def text(self, span: Tree | None) -> str:
        """Return the source's words for a part of an expression."""
        return self.context.flat.excerpt(span) if span else ""


def _selected(index: SX, options: list[Value], first: int) -> Value:
    if len(options) == 1:
        return options[0]
    half = len(options) // 2
    low, high = _selected(index, options[:half], first), options[half:]
    return v.choose(index < first + half, low, _selected(index, high, first + half))


def fieldwise(then: Callable[[Value], Value], value: Value, name: str) -> Value:
    """Apply `then` to a field of a record, or of each record in an array."""
    if v.shape_of(value):
        return v.array([fieldwise(then, row, name) for row in v.rows(value)])
    if not isinstance(value, dict) or name not in value:
        raise unsupported(f'the field "{name}", which the flat form leaves unresolved')
    return then(value[name])
