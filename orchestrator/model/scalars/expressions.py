"""Evaluates the expressions of the flat form."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from math import floor

import casadi
from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Tree, unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.builtins import BUILTINS, SIZE_ARGUMENTS
from orchestrator.model.scalars.scope import Scope, fieldwise
from orchestrator.model.scalars.values import Value, each
from orchestrator.model.system import System

_ELEMENTWISE = {"Add": v.add, "Sub": v.subtract, "Mul": v.times, "Div": v.divide, "Exp": v.power}


def evaluate(scope: Scope, tree: Tree) -> Value:
    """Return the value of an expression."""
    ((kind, node),) = tree.items()
    if kind not in _KINDS:
        raise unsupported(f"an expression of the kind {kind}")
    return _KINDS[kind](scope, node)


def _variable(scope: Scope, node: Tree) -> Value:
    reference = node["name"]
    value = scope.reference(reference["name"], (reference["component_ref"] or {}).get("parts", []))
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
        if v.shape_of(left) or v.shape_of(right):
            raise InputError("arrays cannot be compared.", fix="Compare their elements.")
        if scope.literal:
            return v.COMPARISONS[operation](left, right)
        return scope.context.events.relation(operation, left, right, scope.text(node.get("span")))
    if isinstance(left, dict) or isinstance(right, dict):
        raise unsupported("operators on records")
    if operation == "Mul":
        return v.multiply(left, right)
    if operation == "Exp" and v.shape_of(left):
        if (power := scope.number(right)) < 0 or power != round(power):
            raise InputError(
                f"a matrix cannot be raised to the power {power:g}.",
                fix="Use a whole number from 0 up. For an inverse, write the equation A*x = b.",
            )
        return reduce(v.multiply, [left] * round(power), v.identity(len(left)))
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
        if isinstance(then, str):
            condition = scope.known(condition)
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


def _call(scope: Scope, node: Tree) -> Value:
    """Return a function's first output. A scalarised equation repeats a call for each element."""
    context, guard = scope.context, scope.guard
    if "text" not in node or scope.names or scope.assigned:
        return context.call(scope, node["name"]["name"], node["args"])[0]
    key = node["text"], scope.literal, guard.element_hash() if isinstance(guard, SX) else guard
    if key not in context.results:  # the guard is kept, or its identity could recur
        context.results[key] = context.call(scope, node["name"]["name"], node["args"])[0], guard
    return context.results[key][0]


def _string(scope: Scope, node: Tree) -> str:
    """Return `String(x)` for a whole number, which may be part of a name; else `<x>`."""
    first = node.get("args", [{}])[0]
    if "Literal" in first or "VarRef" in first:
        value = scope.value(first)
        if isinstance(value, int) and not isinstance(value, bool):
            return str(value)
    return f"<{scope.text(node.get('span'))}>"


def _builtin(scope: Scope, node: Tree) -> Value:
    name = node["function"]
    if name == "NoEvent":
        scope = replace(scope, literal=True)
    elif name in ("Pre", "Der", "Edge", "Change"):
        return _of_variable(scope, name, node["args"][0])
    arguments = [scope.value(argument) for argument in node["args"]]
    if name == "Delay":
        return each(scope.context.events.delay, *arguments[:2])
    if name in ("UriToFilename", "OpenModelica_uriToFilename"):
        return arguments[0]  # `Flat.find_file` resolves it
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
    if name == "Homotopy" and _is_piecewise(node["args"][0]) and not scope.in_when:
        scope.context.system.has_homotopy = True
        return v.choose(scope.context.system.rehearsal, arguments[1], arguments[0])
    if name not in BUILTINS:
        raise unsupported(f"{name[0].lower()}{name[1:]}()")
    return BUILTINS[name](*arguments)


def _is_piecewise(tree: Tree) -> bool:
    wrapper = tree.get("BuiltinCall", {})
    if wrapper.get("function") in ("Smooth", "NoEvent"):
        return _is_piecewise(wrapper["args"][-1])
    return "If" in tree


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
    "FunctionCall": _call,
    "Partial": lambda scope, node: v.Callee(
        node["name"], {a["Named"]["name"]: scope.value(a["Named"]["value"]) for a in node["args"]}
    ),
    "Index": lambda scope, node: scope.indexed(
        scope.value(node["base"]), scope.subscripts(node["subscripts"])
    ),
    "FieldAccess": lambda scope, node: fieldwise(
        lambda value: value, scope.value(node["base"]), node["field"]
    ),
    "StringConversion": _string,
}
