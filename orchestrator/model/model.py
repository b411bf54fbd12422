"""The Model: one symbolic form of a plant, from which everything else is derived.

With time t, parameters p, inputs u, states x and algebraic unknowns z, a Model is the index-1
system x' = derivatives(t, p, u, x, z), 0 = residuals(t, p, u, x, z). Every other variable of the
source is an expression in those symbols. Models with events also use the symbols of `Events`.
Vectors of expressions are dense SX columns.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from math import inf
from typing import Literal

from casadi import SX

from orchestrator.errors import InputError, suggest
from orchestrator.model.expressions import column, packed, unpacked


@dataclass(frozen=True, eq=False)
class Variable:
    """A scalar of the source. Integers, Booleans (0, 1) and enumerations (1, 2, ...) are reals."""

    name: str
    value: SX
    """Its own symbol or, for a variable in `Model.defined`, its expression."""
    start: float = 0.0
    """The value of a parameter, the start value of an input, else a first guess."""
    type: Literal["Real", "Integer", "Boolean"] = "Real"
    unit: str = ""
    description: str = ""
    minimum: float = -inf
    maximum: float = inf
    nominal: float = 1.0
    role: Literal["output", "local", "parameter", "structural"] = "local"
    """For a defined variable: "parameter" if calculated from parameters, "structural" if frozen."""
    difference: bool = False
    """Whether it is a difference, which a unit's offset does not apply to."""


@dataclass(frozen=True, eq=False)
class Initial:
    """The start: solve 0 = residuals(t, p, u, w) for the unknowns w, then evaluate the rest.

    In most models there is no w. Relations stand inline here, not as symbols.
    """

    states: SX
    algebraics: SX = field(default_factory=lambda: SX(0, 1))
    """First guesses of z."""
    discretes: SX = field(default_factory=lambda: SX(0, 1))
    """The `pre` values of the discrete variables, for the first event iteration."""
    unknowns: SX = field(default_factory=lambda: SX(0, 1))
    guesses: SX = field(default_factory=lambda: SX(0, 1))
    """First guesses of w, in t, p and u."""
    residuals: SX = field(default_factory=lambda: SX(0, 1))


@dataclass(frozen=True, eq=False)
class Relation:
    """A comparison whose truth value, `symbol`, is held between events."""

    symbol: SX
    indicator: SX
    """The relation is `indicator > 0` if strict, else `indicator >= 0`."""
    strict: bool
    text: str = ""
    instant: SX | None = None
    """For a comparison of time with something that is constant between events: that time."""

    @property
    def truth(self) -> SX:
        """The comparison itself, not held."""
        return self.indicator > 0 if self.strict else self.indicator >= 0


@dataclass(frozen=True, eq=False)
class Ticker:
    """`sample(first, interval)`: `symbol` is 1 in the first round of an event at a tick, else 0."""

    symbol: SX
    first: SX
    interval: SX


@dataclass(frozen=True, eq=False)
class Discrete:
    """A variable that changes at events only. The condition of a `when` is one too."""

    variable: Variable
    pre: SX
    update: SX
    memoryless: SX | None = None
    """The same value without `pre`, for a variable that only holds `floor` of something."""


@dataclass(frozen=True, eq=False)
class Events:
    """What happens at an event, and at the start, in rounds until a round changes nothing.

    A round evaluates relations, z and each `Discrete.update` again and again, with `pre` held,
    until they agree. Then the states take `reinit`, and each `pre` takes its variable's value.
    """

    relations: tuple[Relation, ...] = ()
    tickers: tuple[Ticker, ...] = ()
    discretes: tuple[Discrete, ...] = ()
    reinit: SX | None = None
    """The states after a round; None where no state jumps."""
    initial: SX = field(default_factory=lambda: SX.sym("initial"))
    """`initial()`: 1 during initialisation, else 0."""


@dataclass(frozen=True, eq=False)
class Delay:
    """`symbol` is what `expression` was `time` ago or, until that time has passed, at the start."""

    symbol: SX
    expression: SX
    time: SX


@dataclass(frozen=True, eq=False)
class Assertion:
    """A condition that must hold at every accepted point."""

    condition: SX
    message: str
    place: str = ""
    warning: bool = False


@dataclass(frozen=True, eq=False)
class Model:
    """A plant's equations, sorted and scalar."""

    name: str
    time: SX
    parameters: tuple[Variable, ...]
    """The independent, settable ones."""
    inputs: tuple[Variable, ...]
    states: tuple[Variable, ...]
    derivatives: SX
    initial: Initial
    defined: tuple[Variable, ...] = ()
    """Every variable that is an expression in the others: aliases, dependent parameters, ..."""
    algebraics: tuple[Variable, ...] = ()
    """The unknowns of algebraic loops that have no symbolic solution."""
    residuals: SX = field(default_factory=lambda: SX(0, 1))
    events: Events = field(default_factory=Events)
    assertions: tuple[Assertion, ...] = ()
    description: str = ""
    delays: tuple[Delay, ...] = ()
    unchecked: str = ""
    """A warning, if the embedded compiler has read Modelica on which it is not tested."""

    def __reduce__(self) -> tuple[object, ...]:
        return _unpickled, packed([getattr(self, each.name) for each in fields(self)])

    @cached_property
    def variables(self) -> Mapping[str, Variable]:
        """Every variable, by name."""
        discretes = (discrete.variable for discrete in self.events.discretes)
        groups = (self.parameters, self.inputs, self.states, self.algebraics, discretes)
        return {variable.name: variable for group in (*groups, self.defined) for variable in group}

    @property
    def outputs(self) -> tuple[Variable, ...]:
        """The variables declared `output`, whether states, unknowns or defined."""
        return tuple(each for each in self.variables.values() if each.role == "output")

    def variable(self, name: str) -> Variable:
        """Return a variable, or refuse the name and offer the nearest."""
        if name not in self.variables:
            raise InputError(
                f'"{name}" is not a variable of {self.name}.', fix=suggest(name, self.variables)
            )
        return self.variables[name]

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """Return the model with other values of parameters and other start values of inputs."""
        settable = {variable.name for variable in (*self.parameters, *self.inputs)}
        for name in values.keys() - settable:
            self.variable(name)
            raise InputError(
                f'"{name}" is neither an input nor an independent parameter of {self.name}.'
            )

        def assigned(group: tuple[Variable, ...]) -> tuple[Variable, ...]:
            return tuple(
                replace(each, start=float(values.get(each.name, each.start))) for each in group
            )

        return replace(self, parameters=assigned(self.parameters), inputs=assigned(self.inputs))


def _unpickled(hollow: list[object], expressions: str) -> Model:
    return Model(*unpacked(hollow, expressions))


def stack(variables: Iterable[Variable]) -> SX:
    """Return the variables' symbols or expressions as one column."""
    return column(variable.value for variable in variables)
