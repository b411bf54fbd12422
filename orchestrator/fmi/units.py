"""Converts between the units at the two ends of a connection."""

import re
from functools import cache
from math import isclose, isfinite
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fmi.interface import Fmu, Unit

MAX_UNIT_LENGTH = 100

_DIMENSIONS = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
_FACTOR = r"(?:1|(?:[^\W\d]|[%°])+(?:(?:\^|\*\*)?[+-]?\d{1,2})?)"
_OPERAND = re.compile(r"((?:[^\W\d]|[%°])+)(?:\^|\*\*)?([+-]?\d+)?")
_SHAPE = re.compile(rf"\(*{_FACTOR}\)*(?: *[./*· ] *\(*{_FACTOR}\)*)*")
# Where Modelica's symbol is missing from pint, or means something else there.
_SYMBOLS = {
    "Ohm": "ohm",
    "kOhm": "kiloohm",
    "mOhm": "milliohm",
    "MOhm": "megaohm",
    "degRk": "degR",
    "rev": "revolution",
    "Nm": "(newton*meter)",
    "%": "percent",
}


def conversion(
    source_unit: str,
    target_unit: str,
    source_fmu: Fmu | None = None,
    target_fmu: Fmu | None = None,
    *,
    difference: bool = False,
) -> tuple[float, float]:
    """Return the factor and offset of `target = factor * source + offset`, or refuse the units.

    A variable without a unit fits any other. A `difference` takes no offset.
    """
    if source_unit == target_unit or not source_unit or not target_unit:
        return 1.0, 0.0
    source, target = _resolve(source_unit, source_fmu), _resolve(target_unit, target_fmu)
    if source.exponents != target.exponents:
        raise InputError(
            f'the unit "{source_unit}" cannot be converted to "{target_unit}".',
            fix="Connect variables of the same quantity, or correct the unit in the model.",
        )
    if {source_unit, target_unit} & {"Hz"} and {source_unit, target_unit} & {"rad/s", "rpm"}:
        raise InputError(
            f'"{source_unit}" to "{target_unit}" is ambiguous by a factor of 2π.',
            fix="Convert between turns and radians in the model.",
        )
    offset = 0.0 if difference else (source.offset - target.offset) / target.factor
    return source.factor / target.factor, offset


def _resolve(text: str, fmu: Fmu | None) -> Unit:
    declared = fmu.units.get(text) if fmu else None
    if declared and not (isfinite(declared.offset + declared.factor) and declared.factor):
        declared = None
    if declared and (declared.factor, declared.offset) != (1, 0):
        return declared
    # Some tools write only the exponents, even for bar or degC: then the name knows better.
    named = _parse(text)
    if named and declared and any(declared.exponents) and named.exponents != declared.exponents:
        return declared
    if unit := named or declared:
        return unit
    raise InputError(
        f'the unit "{text[:MAX_UNIT_LENGTH]}" is not known, so it cannot be converted.',
        fix='Write it as Modelica does, such as "kg.m/s2", or give both ends the same unit.',
    )


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


@cache
def _parse(text: str) -> Unit | None:
    """Return a unit written as in Modelica (`m3/h`, `kg.m-3`) or as usual (`m^3/h`)."""
    if len(text) > MAX_UNIT_LENGTH or not _SHAPE.fullmatch(text):  # pint would do any arithmetic
        return None

    def operand(match: re.Match[str]) -> str:
        symbol = _SYMBOLS.get(match[1], match[1])
        return f"{symbol}**({match[2]})" if match[2] else symbol

    registry = _registry()
    try:
        unit = registry.parse_units(_OPERAND.sub(operand, text).replace(".", "*"))
        zero, one, two = (registry.Quantity(x, unit).to_base_units().m for x in (0.0, 1.0, 2.0))
        factor = float(registry.get_base_units(unit)[0])
    except Exception:  # pint lets errors of many classes through from its tokeniser
        return None
    exponents = [unit.dimensionality.get(f"[{name}]", 0) for name in _DIMENSIONS]
    if not isclose(two - one, one - zero) or any(each != int(each) for each in exponents):
        return None  # a logarithmic unit, such as dB
    return Unit(tuple(map(int, exponents)), factor, zero)
