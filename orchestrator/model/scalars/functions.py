"""Calls of functions, which are inlined."""

from collections import ChainMap
from dataclasses import replace

import numpy as np

from orchestrator.model.flat import Formal, Function, Tree, unsupported
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.externals import external
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.statements import Run, is_blank, placed
from orchestrator.model.scalars.values import Value

MAX_CALL_DEPTH = 60


def call(caller: Scope, name: str, arguments: list[Tree]) -> list[Value]:
    """Return the outputs of a function."""
    given: dict[str, Value] = {}
    if isinstance(passed := caller.names.get(name), v.Callee):
        name, given = passed.name, dict(passed.arguments)
    if (function := caller.context.flat.functions.get(name)) is None:
        raise unsupported(f"{name}()")
    if caller.depth >= MAX_CALL_DEPTH:
        raise unsupported(f"recursion of {name} that does not end at compile time")
    formals = [each for each in function.inputs if each.name not in given]
    for formal, argument in zip(formals, arguments, strict=False):
        named = argument.get("Named", {"name": formal.name, "value": argument})
        given[named["name"]] = caller.value(named["value"])
    return _apply(caller, function, given)


def _apply(caller: Scope, function: Function, given: dict[str, Value]) -> list[Value]:
    extra = {
        formal.name: len(given[formal.name])
        for formal in function.inputs
        if len(v.shape_of(given.get(formal.name))) > len(formal.sizes)
    }
    if extra:  # a function of scalars, called on arrays, is applied to each element
        picks = ({name: given[name][i] for name in extra} for i in range(max(extra.values())))
        return [v.array([_apply(caller, function, given | pick)[0] for pick in picks])]
    names = dict(given)
    # A Boolean or an Integer may change at events only, so a function that gives one makes them.
    literal = caller.literal or all(each.is_real for each in function.outputs[:1])
    depth = caller.depth + 1
    scope = replace(caller, names=ChainMap(names), assigned={}, literal=literal, depth=depth)
    for formal in function.variables:
        if formal.name not in names:
            names[formal.name] = _first_value(scope, formal)
        elif formal.record and isinstance(names[formal.name], dict):
            names[formal.name] = _completed(scope, formal, names[formal.name])
    if function.is_constructor:
        return [{formal.name: names[formal.name] for formal in function.inputs}]
    if function.external:
        return [external(caller, function, names)]

    def store(here: Scope, target: Tree, value: Value) -> None:
        # The caller's own guard is left out: where it is false, the result is not used.
        root = target["parts"][0]["ident"]
        names[root] = _stored(here, names[root], target["parts"], value)

    before = len(caller.context.system.assertions)
    Run(store).block(replace(scope, guard=True, in_when=False), function.body)
    caller.require_again(before)
    return [names[formal.name] for formal in function.outputs]


def _first_value(scope: Scope, formal: Formal) -> Value:
    """Return a variable's default, or else NaN, so that reading it too early cannot go unseen."""
    if formal.default:
        return scope.value(formal.default)
    shape = [round(scope.number(size or 0)) for size in scope.subscripts(formal.sizes)]
    blank = np.nan if formal.is_real else 0
    return v.filled(_completed(scope, formal, {}) if formal.record else blank, shape)


def _completed(scope: Scope, formal: Formal, fields: dict[str, Value]) -> dict[str, Value]:
    """Return a record with all its fields. A flat form declares none that is an empty array."""
    constructor = scope.context.flat.functions.get(formal.record)
    for member in constructor.variables if constructor else ():
        if member.name not in fields:
            inside = replace(scope, names=scope.names.new_child(fields))
            fields = fields | {member.name: _first_value(inside, member)}
    return fields


def _stored(scope: Scope, old: Value, parts: list[Tree], value: Value) -> Value:
    """Return a copy of `old` with `value` at the subscripts and fields of `parts`."""

    def leaf(here: Scope, before: Value, new: Value) -> Value:
        if len(parts) > 1:
            field = parts[1]["ident"]
            return before | {field: _stored(here, before.get(field, np.nan), parts[1:], new)}
        return new if is_blank(before) else v.choose(here.guard, new, before)

    return placed(scope, old, scope.subscripts(parts[0].get("subs", [])), value, leaf)
