"""The operators that make events: relations, `when`, `sample`, `pre` and rounding."""

import casadi
from casadi import SX, symvar

from orchestrator.errors import InputError
from orchestrator.model.model import Delay, Discrete, Relation, Ticker
from orchestrator.model.scalars import values as v
from orchestrator.model.scalars.values import Value
from orchestrator.model.system import System, Unknown


class EventMaker:
    """Adds to a System what each operator needs, and returns the expression that stands for it."""

    def __init__(self, system: System) -> None:
        self.system = system
        self._held = {system.initial.element_hash(), system.rehearsal.element_hash()}
        self._relations: dict[tuple[object, ...], SX] = {}
        self._start: SX | None = None

    def hold(self, *symbols: SX) -> None:
        """Note symbols that are constant between events."""
        self._held.update(symbol.element_hash() for symbol in symbols)

    def varies(self, value: Value) -> bool:
        """Tell whether a value may change between events."""
        for symbol in symvar(value) if isinstance(value, SX) else ():
            key, unknown = symbol.element_hash(), self.system.unknown(symbol)
            constant = key in self._held or key in self.system.parameters
            if not constant and not (unknown and unknown.discrete):
                return True
        return False

    def relation(self, comparison: str, left: Value, right: Value, text: str) -> Value:
        """Return the truth of a comparison, held between events."""
        if comparison in ("Eq", "Neq") or not (self.varies(left) or self.varies(right)):
            return v.COMPARISONS[comparison](left, right)
        high, low = (left, right) if comparison in ("Gt", "Ge") else (right, left)
        strict = comparison in ("Gt", "Lt")
        key = (strict, *((x.element_hash(),) if isinstance(x, SX) else x for x in (high, low)))
        if key not in self._relations:
            self._relations[key] = symbol = self._symbol(f"relation{len(self._relations) + 1}")
            indicator = v.symbolic(high) - v.symbolic(low)
            self.system.relations.append(Relation(symbol, indicator, strict, text))
            self._relations[(*key, "alive")] = v.array([high, low])  # or their identities recur
        return self._relations[key]

    def floor(self, value: Value, text: str) -> Value:
        """Return `floor(value)`, held between the events where the value passes a whole number."""
        plain = v.arithmetic(casadi.floor)(value)
        if not self.varies(value):
            return plain
        held = self._helper("floor", "Integer")
        # The relations decide: at an event, rounding may leave the value a hair short of its limit.
        above = self.relation("Ge", value, held.pre + 1, text)
        within = self.relation("Ge", value, held.pre, text)
        lower = v.choose(within, held.pre, casadi.fmin(plain, held.pre - 1))
        update = v.choose(above, casadi.fmax(plain, held.pre + 1), lower)
        self.system.discretes.append(Discrete(held.variable, held.pre, update, memoryless=plain))
        return held.symbol

    def sample(self, first: Value, interval: Value) -> SX:
        if not self.system.nominal(v.symbolic(interval)).item() > 0 and (
            self.system.parameters_in(v.symbolic(interval)) is not None
        ):
            raise InputError("the interval of sample() must be positive.")
        symbol = self._symbol(f"sample{len(self.system.tickers) + 1}")
        self.system.tickers.append(Ticker(symbol, v.symbolic(first), v.symbolic(interval)))
        return symbol

    def delay(self, value: Value, time: Value) -> Value:
        if not isinstance(value, SX) or self.system.parameters_in(value) is not None:
            return value
        symbol = SX.sym(f"delay{len(self.system.delays) + 1}")
        self.system.delays.append(Delay(symbol, value, v.symbolic(time)))
        return symbol

    def pre(self, value: Value) -> Value:
        if unknown := self.system.unknown(value):
            if unknown in self.system.free:
                return value
            if unknown.discrete:
                self.hold(unknown.pre)
            return unknown.pre
        if not isinstance(value, SX) or self.system.parameters_in(value) is not None:
            return value
        kind = next((u.type for u in self.system.inputs if v.same(u.value, value)), None)
        if kind is None:
            raise InputError("pre() takes a variable, not an expression.")
        # The master changes an input between steps; only a discrete one has a value before that.
        return value if kind == "Real" else self.remembered(value, "input").pre

    def edge(self, condition: Value) -> Value:
        """Return what is true in the one round in which a `when` on this condition acts."""
        if not isinstance(condition, SX):
            return False
        if v.same(condition, self.system.initial):
            if self._start is None:
                self._start = v.both(condition, v.negation(self.remembered(condition, "start").pre))
            return self._start
        if self.varies(condition):
            raise InputError(
                "the condition of this `when` makes no event.", fix="Take noEvent() out of it."
            )
        held = self.remembered(condition, "when")
        return v.choose(self.system.initial, False, v.both(held.symbol, v.negation(held.pre)))

    def latch(self, active: Value, value: Value) -> SX:
        """Return a Boolean that takes `value` where `active`, and holds it; false at first."""
        held = self._helper("latch", "Boolean")
        update = v.symbolic(v.choose(active, value, held.pre))
        self.system.discretes.append(Discrete(held.variable, held.pre, update))
        return held.symbol

    def remembered(self, value: SX, purpose: str) -> Unknown:
        """Return a new discrete variable that follows `value`, for the sake of its `pre`."""
        held = self._helper(purpose, "Real")
        self.system.discretes.append(Discrete(held.variable, held.pre, value))
        return held

    def _helper(self, purpose: str, kind: str) -> Unknown:
        helper = self.system.add_helper(f"'{purpose} {len(self.system.discretes) + 1}'", kind)
        self.hold(helper.pre)
        return helper

    def _symbol(self, name: str) -> SX:
        symbol = SX.sym(name)
        self.hold(symbol)
        return symbol
