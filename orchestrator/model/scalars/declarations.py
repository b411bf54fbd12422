"""The variables of the flat form, as symbols, numbers and expressions of parameters."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf, isnan, prod
from typing import Any

from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Declaration, Flat, Tree, Unsupported, names_in, unsupported
from orchestrator.model.model import Variable
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.events import EventMaker
from orchestrator.model.scalars.expressions import evaluate
from orchestrator.model.scalars.functions import call
from orchestrator.model.scalars.scope import MAX_EVALUATIONS, Scope, too_long
from orchestrator.model.scalars.tables import Table
from orchestrator.model.scalars.values import Value
from orchestrator.model.system import Equation, System
from orchestrator.sources.outline import split_name

MAX_EVALUATIONS_OF_A_CALL = 300_000
"""Of a recursive one, and of any where OpenModelica has the plant."""

_SUBSCRIPTED = re.compile(r"(.*)\[([0-9, ]+)\]")


class Declarations:
    """Gives each name its value, on first use: a parameter may refer to one declared later."""

    def __init__(
        self, flat: Flat, given: Mapping[str, Any], frozen: set[str], observed: Mapping[str, float]
    ) -> None:
        """`given` replaces the values of scalars; `frozen` names the structural parameters."""
        self.flat, self._given, self._frozen = flat, given, frozen
        self.system = System(flat.name, flat.place, observed=observed)
        self.events = EventMaker(self.system)
        self.results: dict[Any, Value] = {}
        self._values: dict[str, Value] = {"time": self.system.time}
        self._pending: set[str] = set()
        self.evaluations, self._limit, self._calls = 0, MAX_EVALUATIONS, list[str]()
        self._members = _members(flat.variables)

    def declare(self) -> None:
        """Add every variable to the system, with the equation that its declaration may hold."""
        # A parameter with no value is at fault only if it is used: rumoca keeps `outer` ones.
        used = [each for each in self.flat.variables.values() if not self._may_rest(each)]
        for each in used:
            self.lookup(each.name)
        for each in used:
            for name in each.scalars:
                self.system.order[name] = len(self.system.order)
            if not each.is_bound:
                with self.flat.at(each.span) as place:
                    self._complete(each, place)

    def lookup(self, name: str) -> Value | None:
        if name not in self._values:
            if name in self.flat.variables:
                self._values[name] = self._declared(self.flat.variables[name])
            elif name in self._members:
                self._values[name] = self._whole(name)
            else:
                return self.flat.literals.get(name)
        return self._values[name]

    def evaluate(self, scope: Scope, tree: Tree) -> Value:
        self.evaluations += 1
        if self.evaluations > self._limit:
            raise too_long()
        return evaluate(scope, tree)

    def call(self, caller: Scope, name: str, arguments: list[Tree]) -> list[Value]:
        outer = self._limit
        if self.system.observed or name in self._calls:
            self._limit = min(outer, self.evaluations + MAX_EVALUATIONS_OF_A_CALL)
        self._calls.append(name)
        try:
            return call(caller, name, arguments)
        finally:
            self._limit = outer
            self._calls.pop()

    def _may_rest(self, declared: Declaration) -> bool:
        """Tell whether a parameter is looked at only where something uses it."""
        if declared.is_bound and declared.type in ("String", "Object"):
            return True
        if not declared.is_bound or declared.binding or declared.start:
            return False
        return not all(name in self._given for name in declared.scalars)

    def _whole(self, name: str) -> Value:
        """Return a record or a component as a dict, or an array of them."""
        members = self._members[name]
        if isinstance(next(iter(members)), str):
            return {key: self.lookup(member) for key, member in members.items()}
        return v.shaped([self.lookup(members[key]) for key in sorted(members)], max(members))

    def _declared(self, declared: Declaration) -> Value:
        with self.flat.at(declared.span) as place:
            if declared.name in self._pending:
                raise InputError(f'the value of "{declared.name}" depends on itself.')
            if declared.is_bound or declared.type == "Object":
                self._pending.add(declared.name)
                try:
                    return self._parameter(declared)
                finally:
                    self._pending.remove(declared.name)
            if declared.type == "String":
                raise unsupported("String variables")
            symbols = [SX.sym(each) for each in declared.scalars]
            discrete = declared.variability == "discrete"
            if declared.port == "input":
                if declared.type != "Real" or discrete:
                    self.events.hold(*symbols)
            else:
                for symbol in symbols:
                    variable = _variable(symbol.name(), symbol, declared)
                    unknown = self.system.add_unknown(variable, place)
                    unknown.discrete |= discrete
                    (self.system.free if declared.is_parameter else self.system.open).append(
                        unknown
                    )
            return v.shaped(symbols, declared.dims)

    def _parameter(self, declared: Declaration) -> Value:
        names = declared.scalars
        given = all(each in self._given for each in names)
        defaults = [None] * len(names) if given else self._defaults(declared)
        if declared.type == "String":
            return v.shaped([self._given.get(declared.name, x) for x in defaults], declared.dims)
        if any(isinstance(each, Table) for each in defaults):
            return v.shaped(defaults, declared.dims)
        values = [
            self._scalar_parameter(name, self._given.get(name, default), declared)
            for name, default in zip(names, defaults, strict=True)
        ]
        return v.shaped(values, declared.dims)

    def _defaults(self, declared: Declaration) -> list[Value]:
        if not (source := declared.binding or declared.start):
            raise InputError(
                f'the parameter "{declared.name}" has no value.',
                fix="Give it one in the source, or under `parameters` in the study.",
            )
        try:
            return self._attribute(source, declared, whole=bool(declared.binding))
        except Unsupported:
            if declared.name not in self.system.observed:
                raise
        # The compiled plant has worked it out, for these values of what it depends on.
        self._freeze(names_in(source))
        self._frozen = self._frozen | {declared.name}
        return [self.system.observed[declared.name]]

    def _freeze(self, names: Iterable[str]) -> None:
        pending, seen = list(names), set()
        while pending:
            if (name := pending.pop()) in seen:
                continue
            seen.add(name)
            pending += self._members.get(name, {}).values()
            if declared := self.flat.variables.get(name):
                pending += names_in(declared.binding)
                self.system.used.update({name} - self._frozen)

    def _scalar_parameter(self, name: str, value: Value, declared: Declaration) -> Value:
        frozen = name in self._frozen or declared.name in self._frozen
        if frozen:
            value = Scope(self).known(value)
        start = self.system.number(value) if isinstance(value, SX) else float(value)
        variable = _variable(name, v.symbolic(value), declared, start)
        if isinstance(value, SX) and self.system.parameters_in(value) is None:
            self.system.defined.append(replace(variable, start=0.0))
            return value
        if isnan(start) and name not in self.system.observed:
            raise InputError(f'the value of "{name}" is not a number.', fix="Check its formula.")
        closed = declared.variability == "constant" or declared.final
        if frozen or closed or isinstance(value, SX):
            role: Any = "structural" if frozen and not closed else "parameter"
            self.system.defined.append(replace(variable, role=role))
            return bool(value) if variable.type == "Boolean" and frozen else value
        symbol = SX.sym(name)
        self.system.parameters[symbol.element_hash()] = replace(variable, value=symbol)
        return symbol

    def _complete(self, declared: Declaration, place: str) -> None:
        """Read the attributes and the binding, which may refer to any other variable."""
        symbols, system = v.elements(self._values[declared.name]), self.system
        if declared.port == "input":
            self._complete_input(declared, symbols)
            return
        flags = declared.fixed or [False] * len(symbols)
        for symbol, start, fixed in zip(symbols, self._starts(declared), flags, strict=True):
            unknown = system.unknowns[symbol.element_hash()]
            unknown.preference, unknown.fixed = declared.preference, fixed
            unknown.start_rank = declared.start_rank
            if start is not None:
                unknown.start = v.symbolic(start)
            elif declared.literals:
                unknown.start = SX(1)
        if declared.binding:
            target = system.initial_equations if declared.is_parameter else system.equations
            value = Scope(self, literal=declared.is_parameter).value(declared.binding)
            pairs = v.paired(self._values[declared.name], value)
            target += [Equation(left, v.symbolic(right), place) for left, right in pairs]

    def _starts(self, declared: Declaration) -> list[Value]:
        try:
            return self._attribute(declared.start, declared)
        except Unsupported:
            if declared.name not in self.system.observed:
                raise
        self._freeze(names_in(declared.start))
        return [self.system.observed[declared.name]]

    def _complete_input(self, declared: Declaration, symbols: list[SX]) -> None:
        starts = self._attribute(declared.binding or declared.start, declared)
        count = len(declared.literals)
        for symbol, start in zip(symbols, starts, strict=True):
            first = self._given.get(symbol.name(), min(count, 1) if start is None else start)
            variable = _variable(symbol.name(), symbol, declared, float(Scope(self).number(first)))
            bounds: Any = {"minimum": 1, "maximum": count} if count else {}
            self.system.inputs.append(replace(variable, **bounds))

    def describe(self) -> None:
        """Give every variable its bounds and its nominal value, now that all are declared."""
        found: dict[str, dict[str, Any]] = defaultdict(dict)
        for declared in self.flat.variables.values():
            for field in ("minimum", "maximum", "nominal"):
                if tree := getattr(declared, field):
                    with self.flat.at(declared.span):
                        values = self._attribute(tree, declared)
                    for name, value in zip(declared.scalars, values, strict=True):
                        found[name] |= _bound(field, value, self.system)
        system = self.system
        for group in (system.inputs, system.defined):
            group[:] = [replace(each, **found.get(each.name, {})) for each in group]
        for identity, known in system.parameters.items():
            system.parameters[identity] = replace(known, **found.get(known.name, {}))
        for unknown in system.unknowns.values():
            start = system.number(unknown.start) if unknown.start is not None else 0.0
            attributes: Any = {
                "start": 0.0 if isnan(start) else start,
                **found.get(unknown.name, {}),
            }
            unknown.variable = replace(unknown.variable, **attributes)

    def _attribute(
        self, source: Tree | None, owner: Declaration, whole: bool = False
    ) -> list[Value]:
        """Return an attribute's value for each scalar. Unless `whole`, one may serve for many."""
        dims, size = owner.dims, prod(owner.dims)
        if source is None or not size:
            return [None] * size
        value = Scope(self, literal=True).value(source)
        if (shape := v.shape_of(value)) != (dims if whole else dims[len(dims) - len(shape) :]):
            raise InputError(
                f'"{owner.name}" has the size {list(dims)}, and its value {list(shape)}.'
            )
        return v.elements(value) * (size // prod(shape))


def _variable(name: str, value: SX, declared: Declaration, start: float = 0.0) -> Variable:
    kind: Any = declared.type
    role: Any = "output" if declared.port == "output" else "local"
    words = declared.unit, declared.description
    return Variable(name, value, start, kind, *words, role=role, difference=declared.difference)


def _bound(field: str, value: Value, system: System) -> dict[str, float]:
    """Return an attribute as a number. A bound that moves with a parameter is left out."""
    number = system.number(value) if isinstance(value, SX) else float(value)
    if field == "nominal":
        return {field: abs(number)} if 0 < abs(number) < inf else {}
    return {} if isinstance(value, SX) or isnan(number) else {field: number}


def _members(names: Iterable[str]) -> dict[str, dict[Any, str]]:
    """Return the full names inside each record or component by field, and each array by index."""
    members: dict[str, dict[Any, str]] = defaultdict(dict)
    for name in names:
        outer = ""
        for part in split_name(name):
            match = None if part.endswith("'") else _SUBSCRIPTED.fullmatch(part)
            field, dot = match[1] if match else part, "." * bool(outer)
            if outer:
                members[outer][field] = f"{outer}.{field}"
            if match:
                index = tuple(map(int, match[2].split(",")))
                members[f"{outer}{dot}{field}"][index] = f"{outer}{dot}{part}"
            outer = f"{outer}{dot}{part}"
    return dict(members)
