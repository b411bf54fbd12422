"""The System: scalar equations in any order, as each pass of the front end hands them on."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import isclose, nan
from typing import Any

import numpy as np
from casadi import SX, Function, jtimes, symvar, which_depends
from numpy.typing import NDArray

from orchestrator.model.expressions import column, substituted, symbols_in
from orchestrator.model.flat import unsupported
from orchestrator.model.model import Assertion, Delay, Discrete, Relation, Ticker, Variable

_PARTS = ["equations", "initial_equations", "invariants", "left_limits", "defined", "assertions"]
_PARTS += ["discretes", "relations", "tickers", "reinits", "delays"]


class Unknown:
    """A scalar that the equations determine. Its symbols never change, so it can be a key."""

    def __init__(self, variable: Variable, place: str, start: SX | None = None) -> None:
        self.variable = variable
        self.symbol = variable.value
        self.place = place
        self.start = start
        """The start attribute, where the source gives one."""
        self.start_rank = 0
        self.discrete = variable.type != "Real"
        self.preference = 0
        """How much it should be a state: from -2 for `never` to 2 for `always`."""
        self.fixed = False
        self.rate: Unknown | None = None
        """Its time derivative, once something has asked for that."""
        self.integral: Unknown | None = None
        """What it is the derivative of."""
        self.pre = SX.sym(f"pre({variable.name})")

    @property
    def guess(self) -> SX:
        """Its start attribute, or Modelica's default."""
        return SX(0) if self.start is None else self.start

    @property
    def name(self) -> str:
        """Its name in a message."""
        return f"der({self.integral.name})" if self.integral else self.variable.name


@dataclass(frozen=True, eq=False)
class Equation:
    """left = right."""

    left: SX
    right: SX
    place: str

    @property
    def residual(self) -> SX:
        return self.left - self.right


@dataclass(frozen=True, eq=False)
class Reinit:
    """Where `active`, the state takes `value`."""

    state: SX
    active: SX
    value: SX
    place: str


@dataclass(eq=False)
class System:
    """What is known of a model so far. Lowering fills it, and each pass changes it in place."""

    name: str
    place: str
    time: SX = field(default_factory=lambda: SX.sym("time"))
    initial: SX = field(default_factory=lambda: SX.sym("initial"))
    rehearsal: SX = field(default_factory=lambda: SX.sym("rehearsal"))
    """1 in a round before the start, in which `homotopy` takes its simplified form."""
    has_homotopy: bool = False
    observed: Mapping[str, float] = field(default_factory=dict)
    """The compiled plant's values at the start, if there is such a plant."""
    parameters: dict[int, Variable] = field(default_factory=dict)
    """The settable ones, by the identity of their symbol."""
    inputs: list[Variable] = field(default_factory=list)
    unknowns: dict[int, Unknown] = field(default_factory=dict)
    """All there ever were, by the identity of their symbol."""
    free: list[Unknown] = field(default_factory=list)
    """The parameters that the initial equations determine."""
    equations: list[Equation] = field(default_factory=list)
    initial_equations: list[Equation] = field(default_factory=list)
    defined: list[Variable] = field(default_factory=list)
    discretes: list[Discrete] = field(default_factory=list)
    relations: list[Relation] = field(default_factory=list)
    tickers: list[Ticker] = field(default_factory=list)
    reinits: list[Reinit] = field(default_factory=list)
    delays: list[Delay] = field(default_factory=list)
    assertions: list[Assertion] = field(default_factory=list)
    invariants: list[Equation] = field(default_factory=list)
    """Constraints among the states, which their derivatives preserve."""
    left_limits: list[Equation] = field(default_factory=list)
    """`pre(y)` and `y`, for each continuous y whose value just before an event is used."""
    states: list[Unknown] = field(default_factory=list)
    open: list[Unknown] = field(default_factory=list)
    """The unknowns that no pass has dealt with yet, without their derivatives."""
    order: dict[str, int] = field(default_factory=dict)
    """The position of each of the source's scalars among its declarations."""
    used: set[str] = field(default_factory=set)
    """Settable parameters whose values had to be used. The model is read again with them frozen."""

    def add_unknown(self, variable: Variable, place: str, start: SX | None = None) -> Unknown:
        unknown = Unknown(variable, place, start)
        self.unknowns[unknown.symbol.element_hash()] = unknown
        return unknown

    def add_helper(self, name: str, kind: Any, start: SX | None = None) -> Unknown:
        """Add a discrete variable that the source does not have."""
        helper = self.add_unknown(Variable(name, SX.sym(name), type=kind), self.place, start)
        helper.discrete = True
        return helper

    def unknown(self, value: Any) -> Unknown | None:
        """Return the unknown of which `value` is the symbol, if any."""
        return self.unknowns.get(value.element_hash()) if isinstance(value, SX) else None

    def rate(self, unknown: Unknown) -> Unknown:
        """Return the time derivative of an unknown, as an unknown."""
        if unknown.rate is None:
            # Quoted, it is a valid name that differs from the FMU's own der(x).
            name = f"der({unknown.name})".replace("'", "")
            unknown.rate = self.add_unknown(Variable(f"'{name}'", SX.sym(name)), unknown.place)
            unknown.rate.integral = unknown
        return unknown.rate

    def time_derivative(self, expression: SX) -> SX:
        """Differentiate by time. What changes at events only counts as constant."""
        moving, rates = [self.time], [SX(1)]
        if self.delays and symbols_in(expression) & symbols_in([d.symbol for d in self.delays]):
            raise unsupported("the derivative of a delayed signal")
        for symbol in symvar(expression):
            unknown = self.unknown(symbol)
            if unknown and not unknown.discrete and unknown not in self.free:
                moving.append(symbol)
                rates.append(self.rate(unknown).symbol)
        return jtimes(expression, column(moving), column(rates))

    def inputs_in(self, expression: SX) -> list[str]:
        """Return the names of the inputs that an expression changes with."""
        present = symbols_in(expression)
        return [
            each.name
            for each in self.inputs
            if each.value.element_hash() in present
            and not jtimes(expression, each.value, SX(1)).is_zero()
        ]

    def nominal(self, expressions: SX) -> NDArray[np.float64]:
        """Return the values for the present parameters; NaN where anything else has a say."""
        symbols = symvar(expressions)
        known = [self.parameters.get(symbol.element_hash()) for symbol in symbols]
        function = Function("nominal", [column(symbols)], [expressions])
        values = function([each.start if each else 0.0 for each in known]).full().ravel()
        if others := [symbol for symbol, each in zip(symbols, known, strict=True) if not each]:
            values[np.array(which_depends(expressions, column(others), 1, True))] = np.nan
        return values

    def number(self, expression: SX) -> float:
        """As `nominal`, for one scalar."""
        if expression.is_constant():
            return float(expression)
        known = self.parameters.get(expression.element_hash())
        return known.start if known else self.nominal(expression).item()

    def parameters_in(self, expression: SX) -> list[Variable] | None:
        """Return the parameters that an expression uses, or None if it uses anything else."""
        keys = [symbol.element_hash() for symbol in symvar(expression)]
        if all(key in self.parameters for key in keys):
            return [self.parameters[key] for key in keys]
        return None

    def starts_as_stated(self, unknown: Unknown) -> bool:
        """Tell whether the compiled plant has the unknown begin at its start value."""
        seen = self.observed.get(unknown.name, nan)
        return isclose(seen, unknown.variable.start, rel_tol=1e-9, abs_tol=1e-300)

    def parts(self) -> list[Any]:
        """Return everything that holds expressions."""
        return [getattr(self, name) for name in _PARTS]

    def substitute(self, pairs: Iterable[tuple[SX, Any]]) -> None:
        """Replace symbols by expressions wherever they are used."""
        for name, group in zip(_PARTS, substituted(self.parts(), pairs), strict=True):
            setattr(self, name, group)

    def define(self, solved: Iterable[tuple[Unknown, SX]]) -> None:
        """Replace unknowns by their expressions, and keep the source's as defined variables."""
        values = dict(solved)
        self.substitute((unknown.symbol, value) for unknown, value in values.items())
        self.defined += [
            replace(unknown.variable, value=value)
            for unknown, value in values.items()
            if not unknown.integral
        ]
        self.open = [unknown for unknown in self.open if unknown not in values]
