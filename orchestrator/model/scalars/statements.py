"""Runs functions and algorithm sections on symbols: loops unroll, branches become selections."""

from collections import ChainMap
from collections.abc import Callable
from dataclasses import replace
from itertools import count

import numpy as np
from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import MAX_SCALARS, Tree
from orchestrator.model.flat.rewrites import CALL, REINIT
from orchestrator.model.flat.words import unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.builtins import BUILTINS
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.tables import TABLE_FUNCTIONS
from orchestrator.model.scalars.values import Value, each
from orchestrator.model.system import Reinit

MAX_CALL_DEPTH = 60
MAX_OPEN_PASSES = 100
"""Of a while-loop whose end depends on the simulation. The run fails if it needs more."""
_NAMED = "__rumoca_named_arg__."


class Run:
    """One pass through the statements of a function or of an algorithm section."""

    def __init__(self, store: Callable[[Scope, Tree, Value], None]) -> None:
        self._store = store
        self._stopped: Value = False
        """Whether a `return`, or a `break` of the running loop, has been met."""
        self._returned: Value = False

    def block(self, scope: Scope, statements: list[Tree]) -> None:
        for statement in statements:
            here = scope.under(v.negation(self._stopped))
            if here.guard is False:
                return
            ((kind, node),) = statement.items()
            with scope.context.flat.at(node.get("span")) as place:
                if not hasattr(self, f"_{kind.lower()}"):
                    raise unsupported(f"the statement {kind.lower()}")
                getattr(self, f"_{kind.lower()}")(here, node, place)

    def _empty(self, scope: Scope, node: Tree, place: str) -> None:
        pass

    def _assignment(self, scope: Scope, node: Tree, place: str) -> None:
        self._store(scope, node["comp"], scope.value(node["value"]))

    def _functioncall(self, scope: Scope, node: Tree, place: str) -> None:
        name, arguments = node["comp"]["name"], node["args"]
        if name == "assert":
            keys = ("condition", "message", "level")
            check(scope, dict(zip(keys, arguments, strict=False)), place)
            return
        results = scope.context.call(scope, name, arguments)
        for target, result in zip(node["outputs"], results, strict=False):
            if target:
                self._store(scope, target, result)

    def _assert(self, scope: Scope, node: Tree, place: str) -> None:
        check(scope, node, place)

    def _return(self, scope: Scope, node: Tree, place: str) -> None:
        self._returned = v.either(self._returned, scope.guard)
        self._break(scope, node, place)

    def _break(self, scope: Scope, node: Tree, place: str) -> None:
        self._stopped = v.either(self._stopped, scope.guard)

    def _if(self, scope: Scope, node: Tree, place: str) -> None:
        for branch in node["cond_blocks"]:
            condition = scope.value(branch["cond"])
            self.block(scope.under(condition), branch["stmts"])
            scope = scope.under(v.negation(condition))
            if scope.guard is False:
                return
        self.block(scope, node["else_block"] or [])

    def _when(self, scope: Scope, node: Tree, place: str) -> None:
        for branch in node["blocks"]:
            active = edge(scope, branch["cond"])
            self.block(replace(scope.under(active), literal=True, in_when=True), branch["stmts"])
            scope = scope.under(v.negation(active))

    def _for(self, scope: Scope, node: Tree, place: str) -> None:
        before = self._stopped
        for point in scope.points(node["indices"]):
            self.block(point, node["equations"])
        self._stopped = v.either(before, self._returned)

    def _while(self, scope: Scope, node: Tree, place: str) -> None:
        before, open_passes = self._stopped, 0
        scope = replace(scope, literal=True)
        for passes in count():
            scope = scope.under(v.negation(self._stopped))
            if scope.guard is False:
                break
            condition = scope.value(node["block"]["cond"])
            open_passes += isinstance(condition, SX) or not v.same(self._stopped, before)
            if open_passes > MAX_OPEN_PASSES:
                message = f"a while-loop needs more than {MAX_OPEN_PASSES} passes"
                scope.require(v.negation(condition), message, place)
                break
            if passes > MAX_SCALARS:
                raise InputError(f"this while-loop has not ended after {MAX_SCALARS:,} passes.")
            scope = scope.under(condition)
            self.block(scope, node["block"]["stmts"])
        self._stopped = v.either(before, self._returned)


def edge(scope: Scope, condition: Tree) -> Value:
    """Return when a `when` acts. Of a vector of conditions, each one makes it act."""
    edges = each(scope.context.events.edge, scope.value(condition))
    return v.reduced(v.either, v.elements(edges), False)


def check(scope: Scope, node: Tree, place: str) -> None:
    """Add the assertion of an `assert`."""
    level = scope.value(node["level"]) if node.get("level") else None
    message = replace(scope, literal=True).value(node["message"])
    if message == REINIT:
        sides = node["condition"]["Binary"]
        reinit(scope, scope.value(sides["lhs"]), sides["rhs"], place)
    elif str(message).startswith(CALL):
        if not v.same(scope.known(scope.value(node["condition"])), True):
            raise unsupported(f"{message.removeprefix(CALL)}() as an equation of its own")
    else:
        scope.require(scope.value(node["condition"]), str(message), place, warn=v.same(level, 1))


def reinit(scope: Scope, states: Value, value: Tree, place: str) -> None:
    """Have states jump where this place is reached."""
    if not scope.in_when:
        raise InputError("reinit() may stand inside a `when` only.")
    for state, new in v.paired(states, scope.value(value)):
        jump = Reinit(v.symbolic(state), v.symbolic(scope.guard), v.symbolic(new), place)
        scope.context.system.reinits.append(jump)


def call(caller: Scope, function: Tree, arguments: list[Tree]) -> list[Value]:
    """Return the outputs of a function, with its body inlined."""
    if caller.depth >= MAX_CALL_DEPTH:
        raise unsupported(f"recursion of {function['name']} that does not end at compile time")
    given = {}
    for formal, argument in zip(function["inputs"], arguments, strict=False):
        name = argument.get("FunctionCall", {}).get("name", {}).get("name", "")
        if name.startswith(_NAMED):
            given[name.removeprefix(_NAMED)] = caller.value(argument["FunctionCall"]["args"][0])
        else:
            given[formal["name"]] = caller.value(argument)
    return _apply(caller, function, given)


def _apply(caller: Scope, function: Tree, given: dict[str, Value]) -> list[Value]:
    extra = {
        formal["name"]: len(given[formal["name"]])
        for formal in function["inputs"]
        if len(v.shape_of(given.get(formal["name"]))) > len(_dimensions(formal))
    }
    if extra:  # a function of scalars, called on arrays, is applied to each element
        picks = ({name: given[name][i] for name in extra} for i in range(max(extra.values())))
        return [v.array([_apply(caller, function, given | pick)[0] for pick in picks])]
    names = dict(given)
    # A Boolean or an Integer may change at events only, so a function that gives one makes them.
    literal = caller.literal or all(map(_is_real, function["outputs"][:1]))
    depth = caller.depth + 1
    scope = replace(caller, names=ChainMap(names), assigned={}, literal=literal, depth=depth)
    for formal in (*function["inputs"], *function["outputs"], *function["locals"]):
        if formal["name"] not in names:
            names[formal["name"]] = _first_value(scope, formal)
    if function.get("is_constructor"):
        return [{formal["name"]: names[formal["name"]] for formal in function["inputs"]}]
    if function.get("external"):
        return [_external(caller, function, names)]

    def store(here: Scope, target: Tree, value: Value) -> None:
        # The caller's own guard is left out: where it is false, the result is not used.
        root = target["parts"][0]["ident"]
        names[root] = _stored(here, names[root], target["parts"], value)

    assertions = caller.context.system.assertions
    before = len(assertions)
    Run(store).block(replace(scope, guard=True, in_when=False), function["body"])
    inner, assertions[before:] = assertions[before:], []
    for assertion in inner:
        caller.require(assertion.condition, assertion.message, assertion.place, assertion.warning)
    return [names[formal["name"]] for formal in function["outputs"]]


def _dimensions(formal: Tree) -> list[int]:
    return formal["effective_type"]["dimensions"]


def _is_real(formal: Tree) -> bool:
    return formal["effective_type"]["canonical_type"] == 0 or formal.get("type_class") == "Record"


def _first_value(scope: Scope, formal: Tree) -> Value:
    """Return a variable's default, or else NaN, so that reading it too early cannot go unseen."""
    if formal.get("default"):
        return scope.value(formal["default"])
    sizes = scope.subscripts(formal["shape_expr"]) if formal.get("shape_expr") else []
    shape = [round(scope.number(size or 0)) for size in sizes or _dimensions(formal)]
    return v.filled(_blank(scope, formal), shape)


def _blank(scope: Scope, formal: Tree) -> Value:
    if formal.get("type_class") != "Record":
        return np.nan if _is_real(formal) else 0
    functions = scope.context.flat.tree["functions"].values()
    constructor = next(
        (each for each in functions if each.get("def_id") == formal["type_def_id"]), None
    )
    fields: dict[str, Value] = {}
    for member in constructor["inputs"] if constructor else ():
        fields[member["name"]] = _first_value(
            replace(scope, names=scope.names.new_child(fields)), member
        )
    return fields


def _external(caller: Scope, function: Tree, names: dict[str, Value]) -> Value:
    external = function["external"]
    if own := TABLE_FUNCTIONS.get(external.get("function_name")):
        return own(caller, names)
    name = (external.get("function_name") or function["name"].rpartition(".")[2]).title()
    if external.get("language") != "builtin" or name not in BUILTINS:
        raise unsupported(f"the external function {function['name']}")
    return BUILTINS[name](*(names[formal["name"]] for formal in function["inputs"]))


def _stored(scope: Scope, old: Value, parts: list[Tree], value: Value) -> Value:
    """Return a copy of `old` with `value` at the subscripts and fields of `parts`."""

    def leaf(here: Scope, before: Value, new: Value) -> Value:
        if len(parts) > 1:
            field = parts[1]["ident"]
            return before | {field: _stored(here, before.get(field, np.nan), parts[1:], new)}
        if not v.elements(before) or all(item is np.nan for item in v.elements(before)):
            return new  # what was never assigned has no value worth keeping
        return v.choose(here.guard, new, before)

    return placed(scope, old, scope.subscripts(parts[0].get("subs", [])), value, leaf)


def placed(
    scope: Scope, old: Value, indices: list[Value], value: Value, leaf: Callable[..., Value]
) -> Value:
    """Return a copy of an array in which `leaf(scope, old, new)` stands at the subscripts."""
    if not indices:
        return leaf(scope, old, value)
    first, *rest = indices
    if first is None or v.shape_of(first):
        chosen = range(1, len(old) + 1) if first is None else v.elements(first)
        if v.shape_of(value)[:1] != (len(chosen),):
            raise InputError("the two sides of this assignment differ in size.")
        for index, row in zip(chosen, v.rows(value), strict=True):
            old = placed(scope, old, [index, *rest], row, leaf)
        return old
    position = scope.indexed(np.arange(len(old)).astype(object), [first])
    result = old.copy()
    for i in range(len(old)) if isinstance(position, SX) else [position]:
        here = scope.under(v.COMPARISONS["Eq"](position, i))
        result[i] = placed(here, old[i], rest, value, leaf)
    return result
