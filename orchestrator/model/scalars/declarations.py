"""The variables of the flat form, as symbols, numbers and expressions of parameters."""

import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from math import inf, isnan, prod
from typing import Any

from casadi import SX

from orchestrator.errors import InputError
from orchestrator.model.flat import Flat, Tree
from orchestrator.model.flat.variables import (
    fixed_flags,
    is_bound,
    is_enumeration,
    is_input,
    is_parameter,
    is_port,
    kind_of,
    literals_of,
    scalar_names,
    start_of,
)
from orchestrator.model.flat.words import unsupported
from orchestrator.model.model import Variable
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.events import EventMaker
from orchestrator.model.scalars.expressions import evaluate
from orchestrator.model.scalars.scope import Scope
from orchestrator.model.scalars.statements import call
from orchestrator.model.scalars.tables import Table
from orchestrator.model.scalars.values import Value
from orchestrator.model.system import Equation, System
from orchestrator.sources.outline import split_name

MAX_EVALUATIONS = 5_000_000
"""Of parts of expressions, in one model."""

_PREFERENCES = {"Never": -2, "Avoid": -1, "Default": 0, "Prefer": 1, "Always": 2}
_SUBSCRIPTED = re.compile(r"(.*)\[([0-9, ]+)\]")


class Declarations:
    """Gives each name its value, on first use: a parameter may refer to one declared later."""

    def __init__(self, flat: Flat, given: Mapping[str, float], frozen: set[str]) -> None:
        """`given` replaces the values of scalars; `frozen` names the structural parameters."""
        self.flat, self._given, self._frozen = flat, given, frozen
        self.system = System(flat.document.found.name, flat.document.head.place)
        self.events = EventMaker(self.system)
        self._trees: Mapping[str, Tree] = flat.tree["variables"]
        self._values: dict[str, Value] = {"time": self.system.time}
        self._pending: set[str] = set()
        self._evaluations = 0
        self._members = _members(self._trees)

    def declare(self) -> None:
        """Add every variable to the system, with the equation that its declaration may hold."""
        # A parameter with no value is at fault only if it is used: rumoca keeps `outer` ones.
        used = {name: tree for name, tree in self._trees.items() if not self._lacks_value(tree)}
        for name in used:
            self.lookup(name)
        for name, tree in used.items():
            for each in scalar_names(name, tree["dims"]):
                self.system.order[each] = len(self.system.order)
            with self.flat.at(tree["source_span"]) as place:
                self._complete(name, tree, place)

    def lookup(self, name: str) -> Value | None:
        if name not in self._values:
            if name in self._trees:
                self._values[name] = self._declared(name, self._trees[name])
            elif name in self._members:
                self._values[name] = self._whole(name)
            else:
                return self.flat.tree["enum_literal_ordinals"].get(name)
        return self._values[name]

    def evaluate(self, scope: Scope, tree: Tree) -> Value:
        self._evaluations += 1
        if self._evaluations > MAX_EVALUATIONS:
            raise InputError(
                f"unrolling its loops and functions takes more than {MAX_EVALUATIONS:,} steps.",
                fix="Make the loops shorter, or use --compiler openmodelica.",
            )
        return evaluate(scope, tree)

    def call(self, caller: Scope, name: str, arguments: list[Tree]) -> list[Value]:
        if name not in self.flat.tree["functions"]:
            raise unsupported(f"{name}()")
        return call(caller, self.flat.tree["functions"][name], arguments)

    def _lacks_value(self, tree: Tree) -> bool:
        if not is_bound(tree) or tree["binding"] or start_of(self.flat, tree):
            return False
        return not all(name in self._given for name in scalar_names(tree["name"], tree["dims"]))

    def _whole(self, name: str) -> Value:
        """Return a record or a component as a dict, or an array of them."""
        members = self._members[name]
        if isinstance(next(iter(members)), str):
            return {key: self.lookup(member) for key, member in members.items()}
        shape = max(members)
        items = [self.lookup(members[key]) for key in sorted(members)]
        return v.shaped(items, shape)

    def _declared(self, name: str, tree: Tree) -> Value:
        with self.flat.at(tree["source_span"]) as place:
            if name in self._pending:
                raise InputError(f'the value of "{name}" depends on itself.')
            self._pending.add(name)
            if is_bound(tree):
                return self._parameter(name, tree)
            if kind_of(self.flat, tree) == "String":
                raise unsupported("String variables")
            symbols = [SX.sym(each) for each in scalar_names(name, tree["dims"])]
            if is_input(self.flat, tree):
                if kind_of(self.flat, tree) != "Real" or "Discrete" in tree["variability"]:
                    self.events.hold(*symbols)
            else:
                for symbol in symbols:
                    variable = self._variable(symbol.name(), symbol, tree)
                    unknown = self.system.add_unknown(variable, place)
                    unknown.discrete |= "Discrete" in tree["variability"]
                    (self.system.free if is_parameter(tree) else self.system.open).append(unknown)
            return v.shaped(symbols, tree["dims"])

    def _parameter(self, name: str, tree: Tree) -> Value:
        names = scalar_names(name, tree["dims"])
        if all(each in self._given for each in names):
            defaults = [None] * len(names)
        elif source := tree["binding"] or start_of(self.flat, tree):
            defaults = self._attribute(source, tree, whole=bool(tree["binding"]))
        else:
            raise InputError(
                f'the parameter "{name}" has no value.',
                fix="Give it one in the source, or under `parameters` in the study.",
            )
        if kind_of(self.flat, tree) == "String":
            return v.shaped([self._given.get(name, each) for each in defaults], tree["dims"])
        if any(isinstance(each, Table) for each in defaults):
            return v.shaped(defaults, tree["dims"])
        values = [
            self._scalar_parameter(each, self._given.get(each, default), name, tree)
            for each, default in zip(names, defaults, strict=True)
        ]
        return v.shaped(values, tree["dims"])

    def _scalar_parameter(self, name: str, value: Value, whole: str, tree: Tree) -> Value:
        frozen = name in self._frozen or whole in self._frozen
        if frozen:
            value = Scope(self).known(value)
        start = self.system.nominal(value).item() if isinstance(value, SX) else float(value)
        variable = replace(self._variable(name, v.symbolic(value), tree), start=start)
        if isinstance(value, SX) and self.system.parameters_in(value) is None:
            self.system.defined.append(replace(variable, start=0.0))
            return value
        if isnan(start):
            raise InputError(f'the value of "{name}" is not a number.', fix="Check its formula.")
        closed = (
            "Constant" in tree["variability"] or whole in self.flat.tree["variable_final_flags"]
        )
        if frozen or closed or isinstance(value, SX):
            role: Any = "structural" if frozen and not closed else "parameter"
            self.system.defined.append(replace(variable, role=role))
            return bool(value) if variable.type == "Boolean" and frozen else value
        symbol = SX.sym(name)
        self.system.parameters[symbol.element_hash()] = replace(variable, value=symbol)
        return symbol

    def _complete(self, name: str, tree: Tree, place: str) -> None:
        """Read the attributes and the binding, which may refer to any other variable."""
        symbols, system = v.elements(self._values[name]), self.system
        if is_bound(tree):
            return
        starts = self._attribute(start_of(self.flat, tree), tree)
        if is_input(self.flat, tree):
            starts = self._attribute(tree["binding"], tree) if tree["binding"] else starts
            count = len(literals_of(self.flat, tree))
            for symbol, start in zip(symbols, starts, strict=True):
                first = self._given.get(symbol.name(), min(count, 1) if start is None else start)
                variable = self._variable(symbol.name(), symbol, tree)
                if count:
                    variable = replace(variable, minimum=1, maximum=count)
                system.inputs.append(replace(variable, start=float(Scope(self).number(first))))
            return
        for symbol, start, fixed in zip(symbols, starts, fixed_flags(tree), strict=True):
            unknown = system.unknowns[symbol.element_hash()]
            unknown.preference = _PREFERENCES[tree["state_select"]]
            unknown.fixed = fixed
            if start is not None:
                unknown.start = v.symbolic(start)
            elif is_enumeration(self.flat, tree):
                unknown.start = SX(1)
        if tree["binding"]:
            target = system.initial_equations if is_parameter(tree) else system.equations
            scope = Scope(self, literal=is_parameter(tree))
            for left, right in v.paired(self._values[name], scope.value(tree["binding"])):
                target.append(Equation(left, v.symbolic(right), place))

    def describe(self) -> None:
        """Give every variable its bounds and its nominal value, now that all are declared."""
        found: dict[str, dict[str, Any]] = defaultdict(dict)
        for name, tree in self._trees.items():
            for key, field in (("min", "minimum"), ("max", "maximum"), ("nominal", "nominal")):
                if not tree[key]:
                    continue
                with self.flat.at(tree["source_span"]):
                    values = self._attribute(tree[key], tree)
                for each, value in zip(scalar_names(name, tree["dims"]), values, strict=True):
                    found[each] |= _bound(field, value, self.system)
        system = self.system
        for group in (system.inputs, system.defined):
            group[:] = [replace(each, **found.get(each.name, {})) for each in group]
        for identity, known in system.parameters.items():
            system.parameters[identity] = replace(known, **found.get(known.name, {}))
        for unknown in system.unknowns.values():
            start = system.nominal(unknown.start).item() if unknown.start is not None else 0.0
            attributes: Any = {
                "start": 0.0 if isnan(start) else start,
                **found.get(unknown.name, {}),
            }
            unknown.variable = replace(unknown.variable, **attributes)

    def _attribute(self, source: Tree | None, tree: Tree, whole: bool = False) -> list[Value]:
        """Return an attribute's value for each scalar. Unless `whole`, one may serve for many."""
        size = prod(tree["dims"])
        if source is None or not size:
            return [None] * size
        value = Scope(self, literal=True).value(source)
        shape, dims = v.shape_of(value), tuple(tree["dims"])
        if shape != (dims if whole else dims[len(dims) - len(shape) :]):
            raise InputError(
                f'"{tree["name"]}" has the size {list(dims)}, and its value {list(shape)}.'
            )
        return v.elements(value) * (size // prod(shape))

    def _variable(self, name: str, value: SX, tree: Tree) -> Variable:
        output = "Output" in tree["causality"] and is_port(self.flat, tree)
        kind: Any = kind_of(self.flat, tree)
        return Variable(
            name,
            value,
            type=kind,
            unit=self.flat.document.units.get(tree["unit"], tree["unit"] or ""),
            description=tree["description"] or "",
            role="output" if output else "local",
        )


def _bound(field: str, value: Value, system: System) -> dict[str, float]:
    """Return an attribute as a number. A bound that moves with a parameter is left out."""
    number = system.nominal(value).item() if isinstance(value, SX) else float(value)
    if field == "nominal":
        return {field: abs(number)} if 0 < abs(number) < inf else {}
    return {} if isinstance(value, SX) or isnan(number) else {field: number}


def _members(names: Iterable[str]) -> dict[str, dict[Any, str]]:
    """Return the full names inside each record or component by field, and each array by index."""
    members: dict[str, dict[Any, str]] = defaultdict(dict)
    for name in names:
        first, *rest = split_name(name)
        outer = first
        for part in rest:
            if match := _SUBSCRIPTED.fullmatch(outer):
                members[match[1]][tuple(map(int, match[2].split(",")))] = outer
            field = part if part.startswith("'") else part.partition("[")[0]
            members[outer][field] = f"{outer}.{field}"
            outer = f"{outer}.{part}"
    return dict(members)
