"""Evaluates the expressions of the flat form."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from math import floor, isfinite
from typing import Protocol

import casadi
from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, Tree
from orchestrator.model.flat.rewrites import DERIVATIVE
from orchestrator.model.flat.words import unsupported
from orchestrator.model.model import Assertion
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.builtins import BUILTINS, SIZE_ARGUMENTS
from orchestrator.model.scalars.events import EventMaker
from orchestrator.model.scalars.values import Value, each
from orchestrator.model.system import System

_ELEMENTWISE = {"Add": v.add, "Sub": v.subtract, "Mul": v.times, "Div": v.divide, "Exp": v.power}


class Context(Protocol):
    """What an expression can refer to."""

    flat: Flat
    system: System
    events: EventMaker

    def lookup(self, name: str) -> Value | None:
        """Return the variable, record, component or literal of that name, if there is one."""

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
        ((kind, node),) = tree.items()
        if kind not in _KINDS:
            raise unsupported(f"an expression of the kind {kind}")
        return _KINDS[kind](self, node)

    def under(self, condition: Value) -> "Scope":
        return replace(self, guard=v.both(self.guard, condition))

    def known(self, value: Value) -> Value:
        """Return a number for what depends on parameters alone, and freeze those parameters."""
        system = self.context.system
        if not isinstance(value, SX) or (parameters := system.parameters_in(value)) is None:
            return value
        system.used.update(parameter.name for parameter in parameters)
        return system.nominal(value).item()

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
        for item in v.rows(self.value(indices[0]["range"])):
            yield from replace(self, names=self.names.new_child({name: item})).points(indices[1:])

    def subscripts(self, trees: list[Tree]) -> list[Value]:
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

    def reference(self, name: str, parts: list[Tree]) -> Value:
        """Return what a name stands for. `parts` are its identifiers, each with its subscripts."""
        if name in self.names:
            return self.names[name]
        if parts and parts[0]["ident"] in self.names:
            return self._walk(self.names[parts[0]["ident"]], parts)
        value = self.context.lookup(name)
        if value is None and parts and (root := self.context.lookup(parts[0]["ident"])) is not None:
            value = self._walk(root, parts)
        if value is None:
            raise unsupported(f'the reference "{name}", which rumoca leaves unresolved')
        return value

    def _walk(self, value: Value, parts: list[Tree]) -> Value:
        value = self.indexed(value, self.subscripts(parts[0].get("subs", [])))
        if len(parts) == 1:
            return value
        return _fieldwise(lambda record: self._walk(record, parts[1:]), value, parts[1]["ident"])

    def current(self, value: Value) -> Value:
        """Return a value with what the running algorithm section has assigned to its symbols."""
        if not self.assigned:
            return value
        return each(
            lambda x: self.assigned.get(x.element_hash(), x) if isinstance(x, SX) else x, value
        )

    def text(self, span: Tree | None) -> str:
        """Return the source's words for a part of an expression."""
        return self.context.flat.document.excerpt(span["start"], span["end"]) if span else ""


def _selected(index: SX, options: list[Value], first: int) -> Value:
    if len(options) == 1:
        return options[0]
    half = len(options) // 2
    low, high = _selected(index, options[:half], first), options[half:]
    return v.choose(index < first + half, low, _selected(index, high, first + half))


def _fieldwise(then: Callable[[Value], Value], value: Value, name: str) -> Value:
    """Apply `then` to a field of a record, or of each record in an array."""
    if v.shape_of(value):
        return v.array([_fieldwise(then, row, name) for row in v.rows(value)])
    if not isinstance(value, dict) or name not in value:
        raise unsupported(f'the field "{name}", which rumoca leaves unresolved')
    return then(value[name])


def _variable(scope: Scope, node: Tree) -> Value:
    reference = node["name"]
    value = scope.reference(reference["name"], (reference["component_ref"] or {}).get("parts"))
    return scope.current(scope.indexed(value, scope.subscripts(node["subscripts"])))


def _binary(scope: Scope, node: Tree) -> Value:
    chain = [node]  # a long sum leans left; walk it, so as not to recurse once for each term
    while "Binary" in chain[-1]["lhs"]:
        chain.append(chain[-1]["lhs"]["Binary"])
    value = scope.value(chain[-1]["lhs"])
    for link in reversed(chain):
        value = _operate(scope, link, value)
    return value


def _operate(scope: Scope, node: Tree, left: Value) -> Value:
    operation = node["op"]
    if operation in ("And", "Or"):
        decisive = operation == "Or"
        if left is decisive:
            return left
        return each(v.either if decisive else v.both, left, scope.value(node["rhs"]))
    right = scope.value(node["rhs"])
    if operation in v.COMPARISONS:
        if scope.literal:
            return v.COMPARISONS[operation](left, right)
        return scope.context.events.relation(operation, left, right, scope.text(node.get("span")))
    if isinstance(left, dict) or isinstance(right, dict):
        raise unsupported("operators on records")
    if operation == "Mul":
        return v.multiply(left, right)
    if operation == "Exp" and v.shape_of(left):
        return reduce(v.multiply, [left] * round(scope.number(right)), v.identity(len(left)))
    return each(_ELEMENTWISE[operation.removesuffix("Elem")], left, right)


def _unary(scope: Scope, node: Tree) -> Value:
    value = scope.value(node["rhs"])
    if node["op"] == "Not":
        return each(v.negation, value)
    return each(partial(v.subtract, 0), value) if "Minus" in node["op"] else value


def _conditional(scope: Scope, node: Tree) -> Value:
    taken: list[tuple[Value, Value]] = []
    last = node["else_branch"]
    for test, branch in node["branches"]:
        condition = scope.value(test)
        if isinstance(condition, SX):
            taken.append((condition, scope.under(condition).value(branch)))
            scope = scope.under(v.negation(condition))
        elif condition:
            last = branch
            break
    value = scope.value(last)
    for condition, then in reversed(taken):
        if v.shape_of(then) != v.shape_of(value):
            condition = scope.number(condition)
        value = v.choose(condition, then, value)
    return value


def _array(scope: Scope, node: Tree) -> Value:
    items = [scope.value(element) for element in node["elements"]]
    if node["kind"] == "Array":
        return v.array(items)
    dimensions = max(2, *(len(v.shape_of(item)) for item in items))
    return v.concatenated(1 if node["kind"] == "Horizontal" else 0, items, dimensions)


def _range(scope: Scope, node: Tree) -> Value:
    first, last = (scope.number(scope.value(node[end])) for end in ("start", "end"))
    step = scope.number(scope.value(node["step"])) if node.get("step") else 1
    if step == 0:
        raise InputError("the step of a range is zero.")
    count = max(floor((last - first) / step + 1e-10) + 1, 0)  # 0:0.1:0.3 ends at 0.3
    v.check_size([count])
    return v.array([first + i * step for i in range(count)])


def _comprehension(scope: Scope, node: Tree) -> Value:
    if node.get("filter"):
        raise unsupported("a filter in an array constructor")
    *inner, outer = node["indices"]  # the last index is the first dimension
    rest = {"ArrayComprehension": {**node, "indices": inner}} if inner else node["expr"]
    return v.array([point.value(rest) for point in scope.points([outer])])


def _builtin(scope: Scope, node: Tree) -> Value:
    name = node["function"]
    if name == "NoEvent":
        scope = replace(scope, literal=True)
    elif name in ("Pre", "Der", "Edge", "Change"):
        return _of_variable(scope, name, node["args"][0])
    arguments = [scope.value(argument) for argument in node["args"]]
    if name == "Smooth" and v.same(arguments[0], DERIVATIVE):
        return each(partial(_derivative, scope.context.system), arguments[1])
    if name in _ROUNDING:
        text = scope.text(node.get("span"))
        held = partial(scope.context.events.floor, text=text)
        rounding = v.arithmetic(casadi.floor) if scope.literal else held
        return each(partial(_ROUNDING[name], rounding), *arguments)
    if name in SIZE_ARGUMENTS:
        sizes = SIZE_ARGUMENTS[name]
        arguments[sizes] = [round(scope.number(size)) for size in arguments[sizes]]
    if name == "Sample" and len(arguments) == 2:
        return scope.context.events.sample(*arguments)
    if name in ("Initial", "Terminal"):
        return name == "Initial" and scope.context.system.initial
    if name == "NoEvent":
        return arguments[0]
    if name not in BUILTINS:
        raise unsupported(f"{name[0].lower()}{name[1:]}()")
    return BUILTINS[name](*arguments)


def _of_variable(scope: Scope, name: str, argument: Tree) -> Value:
    """Evaluate an operator that takes the variable itself, whatever an algorithm gave to it."""
    system, variable = scope.context.system, replace(scope, assigned={}).value(argument)
    if name == "Der":
        return each(partial(_derivative, system), variable)
    before = each(scope.context.events.pre, variable)
    if name == "Pre":
        return before
    if name == "Edge":
        return each(v.both, scope.current(variable), each(v.negation, before))
    return each(v.COMPARISONS["Neq"], scope.current(variable), before)


def _derivative(system: System, value: Value) -> Value:
    if (unknown := system.unknown(value)) and not unknown.discrete and unknown not in system.free:
        return system.rate(unknown).symbol
    if inputs := system.inputs_in(v.symbolic(value)):
        raise InputError(
            f'der() of the input "{inputs[0]}" is not known: it is held between samples.',
            fix="Pass the input through a first-order lag, and differentiate that.",
        )
    return system.time_derivative(v.symbolic(value))


def _truncated(rounding: Callable[[Value], Value], x: Value, y: Value) -> Value:
    """Return div(x, y), which rounds towards zero."""
    ratio = v.divide(x, y)
    return v.times(BUILTINS["Sign"](ratio), rounding(BUILTINS["Abs"](ratio)))


_ROUNDING: dict[str, Callable[..., Value]] = {
    "Floor": lambda rounding, x: rounding(x),
    "Integer": lambda rounding, x: rounding(x),
    "Ceil": lambda rounding, x: v.subtract(0, rounding(v.subtract(0, x))),
    "Div": _truncated,
    "Mod": lambda rounding, x, y: v.subtract(x, v.times(rounding(v.divide(x, y)), y)),
    "Rem": lambda rounding, x, y: v.subtract(x, v.times(_truncated(rounding, x, y), y)),
}

_KINDS: dict[str, Callable[[Scope, Tree], Value]] = {
    "Literal": lambda _, node: next(iter(node["value"].values())),
    "VarRef": _variable,
    "Binary": _binary,
    "Unary": _unary,
    "If": _conditional,
    "Array": _array,
    "Range": _range,
    "ArrayComprehension": _comprehension,
    "BuiltinCall": _builtin,
    "FunctionCall": lambda scope, node: scope.context.call(
        scope, node["name"]["name"], node["args"]
    )[0],
    "Index": lambda scope, node: scope.indexed(
        scope.value(node["base"]), scope.subscripts(node["subscripts"])
    ),
    "FieldAccess": lambda scope, node: _fieldwise(
        lambda value: value, scope.value(node["base"]), node["field"]
    ),
    "StringConversion": lambda scope, node: f"<{scope.text(node.get('span'))}>",
}
