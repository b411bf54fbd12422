"""Turns the equations, `when` clauses and algorithm sections of the flat form into scalar ones."""

from collections import ChainMap
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import product
from math import prod

from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, Tree
from orchestrator.model.flat.disguises import nested_bodies
from orchestrator.model.flat.words import unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.declarations import Declarations
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.statements import Run, check, edge, placed, reinit
from orchestrator.model.scalars.values import Value
from orchestrator.model.system import Equation, System, Unknown

Pairs = list[tuple[Value, Value]]


def lower(flat: Flat, given: Mapping[str, float], frozen: set[str]) -> System:
    """Return the scalar system, with `given` values, and the parameters in `frozen` as numbers."""
    declarations = Declarations(flat, given, frozen)
    declarations.declare()
    system, tree, scope = declarations.system, flat.tree, Scope(declarations)
    for chain in tree["when_chains"]:
        with flat.at(chain["first"].get("span")) as place:
            system.equations += _equations(_when(scope, chain), place)
    sections = (
        ("", scope, system.equations),
        ("initial_", replace(scope, literal=True), system.initial_equations),
    )
    for prefix, here, target in sections:
        for algorithm in tree[f"{prefix}algorithms"]:
            with flat.at(algorithm.get("span")) as place:
                target += _equations(_algorithm(here, algorithm), place)
        for point, residual, span in _rows(here, prefix):
            with flat.at(span) as place:
                target += _equations(_sides(point, residual), place)
        for assertion in tree[f"{prefix}assert_equations"]:
            with flat.at(assertion.get("span")) as place:
                once = prefix and declarations.events.varies(here.value(assertion["condition"]))
                at_start = replace(here.under(system.initial), in_when=True)
                check(at_start if once else here, assertion, place)
    system.initial_equations += [
        Equation(unknown.symbol, unknown.guess, unknown.place)
        for unknown in system.open
        if unknown.fixed and not unknown.discrete
    ]
    declarations.describe()
    return system


def _equations(pairs: Pairs, place: str) -> list[Equation]:
    if any(isinstance(side, str) for pair in pairs for side in pair):
        raise unsupported("equations of strings")
    return [Equation(v.symbolic(left), v.symbolic(right), place) for left, right in pairs]


def _rows(scope: Scope, prefix: str) -> Iterator[tuple[Scope, Tree, Tree]]:
    """Yield each equation; for the placeholders that rumoca leaves in a for-loop, its template."""
    tree = scope.context.flat.tree
    equations, real = tree[f"{prefix}equations"], {}
    for family in tree[f"{prefix}structured_equations"]:
        if family.get("interiors_materialized"):
            continue
        first, binders = family["first_equation_index"], family["domain"]["binders"]
        body = (family.get("template") or {}).get("body", [])
        if len(body) != family["equations_per_point"]:
            raise unsupported(
                "this for-equation", scope.context.flat.document.word(family["span"]).place
            )
        ranges = [
            range(b["lower"], b["upper"] + (b["step"] > 0) * 2 - 1, b["step"]) for b in binders
        ]
        v.check_size([prod(map(len, ranges))])
        for i, (point, residual) in enumerate(product(product(*ranges), body)):
            names = {b["display_name"]: index for b, index in zip(binders, point, strict=True)}
            real[first + i] = replace(scope, names=ChainMap(names)), residual
    for i, equation in enumerate(equations):
        yield *real.get(i, (scope, equation["residual"])), equation["span"]


def _sides(scope: Scope, residual: Tree) -> Pairs:
    """Return the scalar equations of a residual, with their two sides apart where they are."""
    if "If" in residual:
        return _conditional(scope, residual["If"])
    node = residual.get("Binary")
    if not node or node["op"] != "Sub":
        return [(item, 0) for item in v.elements(scope.value(residual))]
    if "Tuple" not in node["lhs"]:
        return v.paired(scope.value(node["lhs"]), scope.value(node["rhs"]))
    function = node["rhs"]["FunctionCall"]
    results = scope.context.call(scope, function["name"]["name"], function["args"])
    targets = zip(node["lhs"]["Tuple"]["elements"], results, strict=False)
    return [
        pair
        for target, result in targets
        if "Empty" not in target
        for pair in v.paired(scope.value(target), result)
    ]


def _conditional(scope: Scope, node: Tree) -> Pairs:
    if not node["branches"]:
        return _sides(scope, node["else_branch"])
    (test, branch), *others = node["branches"]
    rest = {**node, "branches": others}
    # Which unknowns an equation holds may hang on a parameter, so that parameter is structural.
    condition = scope.known(scope.value(test))
    if not isinstance(condition, SX):
        return _sides(scope, branch) if condition else _conditional(scope, rest)
    then = _sides(scope.under(condition), branch)
    otherwise = _conditional(scope.under(v.negation(condition)), rest)
    if len(then) != len(otherwise):
        raise InputError("the branches of this if-equation differ in their number of equations.")
    return [
        (v.choose(condition, first[0], second[0]), v.choose(condition, first[1], second[1]))
        for first, second in zip(then, otherwise, strict=True)
    ]


def _when(scope: Scope, chain: Tree) -> Pairs:
    """Return `variable = new value where a branch acts, else pre(variable)` for each variable."""
    values: dict[Unknown, Value] = {}
    for branch in (chain["first"], *chain.get("else_when", [])):
        active = edge(scope, branch["condition"])
        body = replace(scope.under(active), literal=True, in_when=True)
        _when_body(body, branch["equations"], values)
        scope = scope.under(v.negation(active))
    return [(unknown.symbol, value) for unknown, value in values.items()]


def _when_body(scope: Scope, equations: list[Tree], values: dict[Unknown, Value]) -> None:
    context = scope.context
    for ((kind, node),) in (equation.items() for equation in equations):
        with context.flat.at(node.get("span")) as place:
            pairs: Pairs = []
            if kind == "Assign":
                pairs = v.paired(_named(scope, node["target"]), scope.value(node["value"]))
            elif kind == "FunctionCallOutputs":
                function = node["function"]["FunctionCall"]
                results = context.call(scope, function["name"]["name"], function["args"])
                for name, result in zip(node["outputs"], results, strict=False):
                    pairs += v.paired(_named(scope, name), result)
            elif kind == "Reinit":
                reinit(scope, _named(scope, node["state"]), node["value"], place)
            elif kind == "Conditional":
                rest = scope
                for test, branch in node["branches"]:
                    condition = rest.value(test)
                    _when_body(rest.under(condition), branch, values)
                    rest = rest.under(v.negation(condition))
                _when_body(rest, node["else_branch"] or [], values)
            elif kind == "Assert":
                check(scope, node, place)
            else:
                raise unsupported(f"{kind.lower()}()")
            for symbol, value in pairs:
                unknown = _unknown(scope, symbol)
                unknown.discrete = True
                values[unknown] = v.choose(scope.guard, value, values.get(unknown, unknown.pre))


def _named(scope: Scope, name: str) -> Value:
    """Return what a flat name such as `a.b[2]` stands for."""
    if (value := scope.context.lookup(name)) is not None:
        return value
    whole, _, subscripts = name.removesuffix("]").rpartition("[")
    if not all(index.strip().isdigit() for index in subscripts.split(",")):
        raise unsupported(f'the target "{name}", which rumoca leaves unresolved')
    return scope.indexed(scope.reference(whole, []), [int(i) for i in subscripts.split(",")])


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
