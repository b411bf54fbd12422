"""Turns the equations, `when` clauses and algorithm sections of the flat form into scalar ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, Tree, nested_bodies, unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.declarations import Declarations
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.statements import Run, edge, placed
from orchestrator.model.scalars.values import Value
from orchestrator.model.system import Equation, System, Unknown

Pairs = list[tuple[Value, Value]]


def lower(
    flat: Flat, given: Mapping[str, Any], frozen: set[str], observed: Mapping[str, float]
) -> System:
    """Return the scalar system, with `given` values, and the parameters in `frozen` as numbers."""
    declarations = Declarations(flat, given, frozen, observed)
    declarations.declare()
    system, scope = declarations.system, Scope(declarations)
    sections = (
        (flat.equations, scope, system.equations),
        (flat.initial_equations, replace(scope, literal=True), system.initial_equations),
    )
    for equations, here, target in sections:
        for equation in equations:
            with flat.at(next(iter(equation.values())).get("span")) as place:
                before = len(system.assertions)
                target += _equations(_block(here, [equation]), place)
                if here.literal:
                    _at_the_start_only(here, before)
    system.initial_equations += [
        Equation(unknown.symbol, unknown.guess, unknown.place)
        for unknown in system.open
        if unknown.fixed and not unknown.discrete
    ]
    declarations.describe()
    return system


def _at_the_start_only(scope: Scope, first: int) -> None:
    """Have the assertions from this one on hold during initialisation, and not ever after."""
    system = scope.context.system
    fresh, system.assertions[first:] = system.assertions[first:], []
    at_start = replace(scope.under(system.initial), in_when=True)
    for each in fresh:
        here = at_start if scope.context.events.varies(each.condition) else scope
        here.require(each.condition, each.message, each.place, each.warning)


def _equations(pairs: Pairs, place: str) -> list[Equation]:
    if any(isinstance(side, str) for pair in pairs for side in pair):
        raise unsupported("equations of strings")
    return [Equation(v.symbolic(left), v.symbolic(right), place) for left, right in pairs]


def _block(scope: Scope, equations: Sequence[Tree]) -> Pairs:
    """Return the two sides of each scalar equation."""
    pairs: Pairs = []
    for equation in equations:
        ((kind, node),) = equation.items()
        if kind in _KINDS:
            pairs += _KINDS[kind](scope, node)
        else:
            Run().block(scope, [equation])
    return pairs


def _equality(scope: Scope, node: Tree) -> Pairs:
    left, right = node["lhs"], node["rhs"]
    if right is None:
        return [(item, 0) for item in v.elements(scope.value(left))]
    if "Tuple" not in left:
        return v.paired(scope.value(left), scope.value(right))
    function = right["FunctionCall"]
    results = scope.context.call(scope, function["name"]["name"], function["args"])
    return [
        pair
        for target, result in zip(left["Tuple"]["elements"], results, strict=False)
        if "Empty" not in target
        for pair in v.paired(scope.value(target), result)
    ]


def _loop(scope: Scope, node: Tree) -> Pairs:
    points = scope.points(node["indices"])
    return [pair for point in points for pair in _block(point, node["equations"])]


def _conditional(scope: Scope, node: Tree) -> Pairs:
    if not node["branches"]:
        return _block(scope, node["else_branch"])
    (test, branch), *others = node["branches"]
    rest = {**node, "branches": others}
    # Which unknowns an equation holds may hang on a parameter, so that parameter is structural.
    condition = scope.known(scope.value(test))
    if not isinstance(condition, SX):
        return _block(scope, branch) if condition else _conditional(scope, rest)
    then = _block(scope.under(condition), branch)
    otherwise = _conditional(scope.under(v.negation(condition)), rest)
    if len(then) != len(otherwise):
        raise InputError("the branches of this if-equation differ in their number of equations.")
    return [
        (v.choose(condition, first[0], second[0]), v.choose(condition, first[1], second[1]))
        for first, second in zip(then, _aligned(otherwise, then), strict=True)
    ]


def _aligned(pairs: Pairs, pattern: Pairs) -> Pairs:
    """Return the equations in an order that puts equal left sides opposite each other."""
    rest, taken = list(pairs), list[Any]()
    for left, _ in pattern:
        alike = (i for i, pair in enumerate(rest) if isinstance(left, SX) and v.same(pair[0], left))
        taken.append(None if (i := next(alike, None)) is None else rest.pop(i))
    return [pair or rest.pop(0) for pair in taken]


def _when(scope: Scope, node: Tree) -> Pairs:
    """Return `variable = new value where a branch acts, else pre(variable)` for each variable."""
    values: dict[Unknown, Value] = {}
    for condition, equations in node["branches"]:
        active = edge(scope, condition)
        _when_body(replace(scope.under(active), literal=True, in_when=True), equations, values)
        scope = scope.under(v.negation(active))
    return [(unknown.symbol, value) for unknown, value in values.items()]


def _when_body(scope: Scope, equations: Sequence[Tree], values: dict[Unknown, Value]) -> None:
    for equation in equations:
        with scope.context.flat.at(next(iter(equation.values())).get("span")):
            if node := equation.get("If"):
                rest = scope
                for test, branch in node["branches"]:
                    condition = rest.value(test)
                    _when_body(rest.under(condition), branch, values)
                    rest = rest.under(v.negation(condition))
                _when_body(rest, node["else_branch"], values)
                continue
            for symbol, value in _block(scope, [equation]):
                unknown = _unknown(scope, symbol)
                unknown.discrete = True
                values[unknown] = v.choose(scope.guard, value, values.get(unknown, unknown.pre))


def _unknown(scope: Scope, symbol: Value) -> Unknown:
    if (unknown := scope.context.system.unknown(symbol)) is None:
        raise InputError("a parameter or an input is assigned to.", fix="Assign to a variable.")
    return unknown


def _algorithm(scope: Scope, algorithm: Tree) -> Pairs:
    """Return an equation for each scalar that an algorithm section assigns."""
    outputs: dict[Unknown, None] = {}
    for target, in_when in _targets(algorithm["statements"]):
        for symbol, _ in v.paired(*[_whole(scope, target)] * 2):
            outputs[unknown := _unknown(scope, symbol)] = None
            unknown.discrete |= in_when
    assigned = {}
    for unknown in outputs:
        first = unknown.pre if unknown.discrete and not scope.literal else unknown.start
        assigned[unknown.symbol.element_hash()] = 0 if first is None else first

    def assign(here: Scope, symbols: Value, value: Value) -> Value:
        for symbol, new in v.paired(symbols, value):
            key = symbol.element_hash()
            assigned[key] = v.choose(here.guard, new, assigned[key])
        return symbols

    def store(here: Scope, target: Tree, value: Value) -> None:
        indices = here.subscripts(target["parts"][-1].get("subs", []))
        placed(here, _array_of(here, target), indices, value, assign)

    Run(store).block(replace(scope, assigned=assigned), algorithm["statements"])
    return [(unknown.symbol, assigned[unknown.symbol.element_hash()]) for unknown in outputs]


def _array_of(scope: Scope, target: Tree) -> Value:
    """Return the variable that is assigned to, without its last subscripts."""
    *outer, last = target["parts"]
    parts = [*outer, {"ident": last["ident"]}]
    if any(part.get("subs") for part in outer):
        return scope.reference("", parts)
    return scope.reference(".".join(part["ident"] for part in parts), parts)


def _whole(scope: Scope, target: Tree) -> Value:
    """Return all that an assignment may change. A variable subscript stands for every element."""
    parts = [
        {**part, "subs": [sub if "Index" in sub else {"Colon": {}} for sub in part.get("subs", [])]}
        for part in target["parts"]
    ]
    return _array_of(scope, {"parts": parts})


def _targets(statements: list[Tree], in_when: bool = False) -> Iterator[tuple[Tree, bool]]:
    """Yield what the statements assign to, and whether they do so inside a `when`."""
    for ((kind, node),) in (statement.items() for statement in statements):
        if kind == "Assignment":
            yield node["comp"], in_when
        elif kind == "FunctionCall":
            yield from ((target, in_when) for target in node["outputs"] if target)
        for holder, key in nested_bodies(node):
            yield from _targets(holder[key], in_when or kind == "When")


_KINDS: dict[str, Callable[[Scope, Tree], Pairs]] = {
    "Equality": _equality,
    "If": _conditional,
    "For": _loop,
    "When": _when,
    "Algorithm": _algorithm,
}
