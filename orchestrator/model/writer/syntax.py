"""One CasADi operation as Modelica text, with no more brackets than it needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum

import casadi

from orchestrator.errors import InputError
from orchestrator.model.writer.names import number


class Level(IntEnum):
    """How tightly a text binds."""

    IF = 0
    OR = 1
    AND = 2
    NOT = 3
    RELATION = 4
    SUM = 5
    PRODUCT = 6
    POWER = 7
    ATOM = 8


@dataclass(frozen=True, slots=True)
class Text:
    """A Modelica expression."""

    source: str
    level: Level = Level.ATOM
    boolean: bool = False
    depth: int = 0
    partial: bool = False
    """Whether it has no value for some numbers, as a division has none for 0."""
    signed: bool = False
    """Whether it is a minus sign before a product."""

    def bound(self, level: int) -> str:
        return self.source if self.level >= level else f"({self.source})"

    def real(self, level: int = Level.IF) -> str:
        """Return it as a number, fit to stand where the given level is needed."""
        if self.boolean:
            return Text(f"if {self.source} then 1 else 0", Level.IF).bound(level)
        return self.bound(level)

    def truth(self, level: int = Level.OR) -> str:
        """Return it as a Boolean, fit to stand where the given level is needed."""
        if self.boolean:
            return self.bound(level)
        return {"0": "false", "1": "true"}.get(self.source, f"noEvent(abs({self.source}) > 0)")


_S, _P, _W, _A = Level.SUM, Level.PRODUCT, Level.POWER, Level.ATOM

# The form, how tightly it binds, and how tightly each operand must.
_FORMS: dict[int, tuple[str, Level, tuple[Level, ...]]] = {
    casadi.OP_ADD: ("{0} + {1}", _S, (_S, _P)),
    casadi.OP_SUB: ("{0} - {1}", _S, (_S, _P)),
    casadi.OP_NEG: ("-{0}", _S, (_P,)),
    casadi.OP_MUL: ("{0}*{1}", _P, (_P, _P)),
    casadi.OP_TWICE: ("2*{0}", _P, (_P,)),
    casadi.OP_DIV: ("{0}/{1}", _P, (_P, _W)),
    casadi.OP_INV: ("1/{0}", _P, (_W,)),
    casadi.OP_SQ: ("{0}^2", _W, (_A,)),
    casadi.OP_POW: ("{0}^{1}", _W, (_A, _A)),
    casadi.OP_CONSTPOW: ("{0}^{1}", _W, (_A, _A)),
    casadi.OP_EXPM1: ("exp({0}) - 1", _S, (_S,)),
    casadi.OP_LOG1P: ("log({0} + 1)", _A, (_S,)),
    casadi.OP_HYPOT: ("sqrt({0}^2 + {1}^2)", _A, (_A, _A)),
    casadi.OP_ASINH: ("sign({0})*log(abs({0}) + sqrt({0}^2 + 1))", _P, (_A,)),
    casadi.OP_ACOSH: ("log({0} + sqrt({0}^2 - 1))", _A, (_A,)),
    casadi.OP_ATANH: ("log((1 + {0})/(1 - {0}))/2", _P, (_P,)),
    casadi.OP_COPYSIGN: ("if noEvent({1} < 0) then -abs({0}) else abs({0})", Level.IF, (_S, _S)),
    casadi.OP_FLOOR: ("floor({0})", _A, (_S,)),
    casadi.OP_CEIL: ("ceil({0})", _A, (_S,)),
    casadi.OP_FMOD: ("rem({0}, {1})", _A, (_S, _S)),
    casadi.OP_FABS: ("abs({0})", _A, (Level.IF,)),
    casadi.OP_FMIN: ("min({0}, {1})", _A, (Level.IF, Level.IF)),
    casadi.OP_FMAX: ("max({0}, {1})", _A, (Level.IF, Level.IF)),
    casadi.OP_ATAN2: ("atan2({0}, {1})", _A, (Level.IF, Level.IF)),
} | {
    getattr(casadi, f"OP_{name.upper()}"): (name + "({0})", _A, (Level.IF,))
    for name in "sqrt exp log sin cos tan asin acos atan sinh cosh tanh sign".split()  # noqa: SIM905
}
STAIRS = (casadi.OP_FLOOR, casadi.OP_CEIL, casadi.OP_FMOD)
_PARTIAL = {
    getattr(casadi, f"OP_{name}")
    for name in "DIV INV POW CONSTPOW SQRT LOG LOG1P ASIN ACOS ACOSH ATANH FMOD".split()  # noqa: SIM905
}
# Modelica allows no == between Reals outside functions.
_RELATIONS = {
    casadi.OP_LT: ("{0} < {1}", "{1} > {0}"),
    casadi.OP_LE: ("{0} <= {1}", "{1} >= {0}"),
    casadi.OP_EQ: ("{0} <= {1} and {0} >= {1}", "{1} <= {0} and {1} >= {0}"),
    casadi.OP_NE: ("{0} < {1} or {0} > {1}", "{1} < {0} or {1} > {0}"),
}


def constant(value: float) -> Text:
    source = number(value)
    return Text(source, Level.SUM, signed=True) if source.startswith("-") else Text(source)


def choice(condition: Text, then: Text, otherwise: Text) -> Text:
    """Return an if-expression."""
    source = f"if {condition.truth()} then {then.real(Level.OR)} else {otherwise.real()}"
    return _above(source, Level.IF, (condition, then, otherwise))


def operation(op: int, operands: Sequence[Text], event: bool = False) -> Text:
    """Return an operation on texts. A relation or a rounding makes events only if asked to."""
    first, last = operands[0], operands[-1]
    if op in _RELATIONS:
        form = _RELATIONS[op][first.source.lstrip("-")[0].isdigit() and not first.depth]
        source = form.format(first.real(_S), last.real(_S))
        if event:
            level = {casadi.OP_EQ: Level.AND, casadi.OP_NE: Level.OR}.get(op, Level.RELATION)
            return _above(source, level, operands, boolean=True)
        return _above(f"noEvent({source})", _A, operands, boolean=True)
    if op == casadi.OP_NOT:
        return _above(f"not {first.truth(Level.RELATION)}", Level.NOT, operands, boolean=True)
    if op in (casadi.OP_AND, casadi.OP_OR):
        level = Level.AND if op == casadi.OP_AND else Level.OR
        source = f"{first.truth(level)} {level.name.lower()} {last.truth(level)}"
        return _above(source, level, operands, boolean=True)
    text = _arithmetic(op, operands)
    if op in STAIRS and not event:
        return replace(text, source=f"noEvent({text.source})")
    return text


def _arithmetic(op: int, operands: Sequence[Text]) -> Text:
    """Signs move outwards, so that a + (-2)*x is written a - 2*x."""
    if op not in _FORMS:
        raise InputError("the model uses a function that standard Modelica does not have.")
    first, last = operands[0], operands[-1]
    if op in (casadi.OP_MUL, casadi.OP_DIV) and first.signed:
        return _arithmetic(casadi.OP_NEG, [_arithmetic(op, [_unsigned(first), last])])
    if op in (casadi.OP_ADD, casadi.OP_SUB) and last.signed:
        opposite = casadi.OP_SUB if op == casadi.OP_ADD else casadi.OP_ADD
        return _arithmetic(opposite, [first, _unsigned(last)])
    form, level, levels = _FORMS[op]
    text = _above(
        form.format(*map(Text.real, operands, levels)), level, operands, partial=op in _PARTIAL
    )
    return replace(text, signed=True, depth=first.depth) if op == casadi.OP_NEG else text


def _unsigned(text: Text) -> Text:
    return replace(text, source=text.source[1:], level=Level.PRODUCT, signed=False)


def _above(
    source: str,
    level: Level,
    operands: Sequence[Text],
    boolean: bool = False,
    partial: bool = False,
) -> Text:
    depth = 1 + max(each.depth for each in operands)
    return Text(source, level, boolean, depth, partial or any(each.partial for each in operands))
