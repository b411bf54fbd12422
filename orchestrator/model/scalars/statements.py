"""Runs statements on symbols: loops unroll, branches become selections."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

import numpy as np
from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import MAX_SCALARS, Tree, Unsupported, unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.ranges import decided
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.values import Value, each
from orchestrator.model.system import Reinit

MAX_OPEN_PASSES = 100
"""Of a while-loop whose end depends on the simulation. The run fails if it needs more."""


class Run:
    """One pass through the statements of a function or of an algorithm section."""

    def __init__(self, store: Callable[[Scope, Tree, Value], None] = lambda *_: None) -> None:
        self._store = store
        self._stopped: Value = False
        """Whether a `return`, or a `break` of the running loop, has been met."""
        self._returned: Value = False

    def block(self, scope: Scope, statements: Sequence[Tree]) -> None:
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
        results = scope.context.call(scope, node["comp"]["name"], node["args"])
        for target, result in zip(node["outputs"], results, strict=False):
            if target:
                self._store(scope, target, result)

    def _assert(self, scope: Scope, node: Tree, place: str) -> None:
        level = scope.value(node["level"]) if node.get("level") else None
        condition = scope.value(node["condition"])
        if condition is not True:
            scope.require(condition, _message(scope, node["message"]), place, v.same(level, 1))

    def _refused(self, scope: Scope, node: Tree, place: str) -> None:
        if not v.same(scope.known(scope.value(node["condition"])), True):
            raise unsupported(node["construct"])

    def _reinit(self, scope: Scope, node: Tree, place: str) -> None:
        if not scope.in_when:
            raise InputError("reinit() may stand inside a `when` only.")
        for state, new in v.paired(scope.value(node["state"]), scope.value(node["value"])):
            jump = Reinit(v.symbolic(state), v.symbolic(scope.guard), v.symbolic(new), place)
            scope.context.system.reinits.append(jump)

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
        """Unroll the loop. Each pass sees the values of a loop that is still running."""
        stores: list[Any] = [scope.names.maps[-1], scope.assigned]
        assertions = scope.context.system.assertions
        inside = replace(scope, literal=True, guard=True, in_when=False)
        exits: list[tuple[Value, list[dict[Any, Value]]]] = []
        reached, running, returned, open_passes = True, scope.guard, False, 0
        for passes in count():
            if running is not False:
                running = v.both(running, decided(inside.value(node["block"]["cond"])))
            open_passes += isinstance(running, SX)
            if running is False or open_passes > MAX_OPEN_PASSES:
                message = f"a while-loop needs more than {MAX_OPEN_PASSES} passes"
                replace(scope, guard=reached).require(v.negation(running), message, place)
                break
            if isinstance(running, SX):  # what the loop leaves, if it ends here
                exits.append((running, [dict(each) for each in stores]))
                reached = v.both(reached, running)
            if passes > MAX_SCALARS:
                raise InputError(f"this while-loop has not ended after {MAX_SCALARS:,} passes.")
            body, before = Run(self._store), len(assertions)
            body.block(inside, node["block"]["stmts"])
            replace(scope, guard=reached).require_again(before)
            returned = v.either(returned, v.both(reached, body._returned))
            running = v.negation(body._stopped)
        for going_on, saved in reversed(exits):
            for store, old in zip(stores, saved, strict=True):
                store |= {key: _merged(going_on, store[key], old[key]) for key in old}
        self._returned = v.either(self._returned, returned)
        self._stopped = v.either(self._stopped, returned)


def _merged(condition: SX, new: Value, old: Value) -> Value:
    return new if new is old or is_blank(old) else v.choose(condition, new, old)


def is_blank(value: Value) -> bool:
    """Tell whether a function's variable was never assigned, and so has no value worth keeping."""
    return all(item is np.nan for item in v.elements(value))


def _message(scope: Scope, tree: Tree) -> str:
    try:
        return str(replace(scope, literal=True).value(tree))
    except Unsupported:  # no model is refused for the sake of a message
        return "an assertion fails"


def edge(scope: Scope, condition: Tree) -> Value:
    """Return when a `when` acts. Of a vector of conditions, each one makes it act."""
    edges = each(scope.context.events.edge, scope.value(condition))
    return v.reduced(v.either, v.elements(edges), False)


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
