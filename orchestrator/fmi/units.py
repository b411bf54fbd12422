"""Converts between the units at the two ends of a connection."""

import re
from collections.abc import Mapping
from functools import cache
from math import isclose, isfinite
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fmi.interface import Fmu, Unit

MAX_UNIT_LENGTH = 100

_DIMENSIONS = ("mass", "length", "time", "current", "temperature", "substance", "luminosity")
_TIME = (0, 0, 1, 0, 0, 0, 0)
_FACTOR = r"(?:1|(?:[^\W\d]|[%°])+(?:(?:\^|\*\*)?[+-]?\d{1,2})?)"
_OPERAND = re.compile(r"((?:[^\W\d]|[%°])+)(?:\^|\*\*)?([+-]?\d+)?")
_SHAPE = re.compile(rf"\(*{_FACTOR}\)*(?: *[./*· ] *\(*{_FACTOR}\)*)*")
_ANGLE = re.compile(r"rad|deg(?:rees?)?(?![A-Za-z_])|°(?![CF])|rev|rp[ms]|RPM|turn")
_COHERENT = {"kg", "m", "s", "A", "K", "mol", "cd", "rad", "N", "Pa", "J", "W", "V", "Ohm", "Hz"}
# Where Modelica's symbol is missing from pint, or means something else there.
_SYMBOLS = {
    "Ohm": "ohm",
    "kOhm": "kiloohm",
    "mOhm": "milliohm",
    "MOhm": "megaohm",
    "degRk": "degR",
    "rev": "revolution",
    "Nm": "(newton*meter)",
    "RPM": "rpm",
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

    A variable without a unit fits any other. Two units of one name differ if both FMUs define
    them, and differently. A `difference` takes no offset.
    """
    if not source_unit or not target_unit:
        return 1.0, 0.0
    if source_unit == target_unit and not _defined_apart(source_unit, source_fmu, target_fmu):
        return 1.0, 0.0
    source, target = _resolve(source_unit, source_fmu), _resolve(target_unit, target_fmu)
    if source.exponents != target.exponents:
        as_defined = ", as the FMUs define them" * (source_unit == target_unit)
        raise InputError(
            f'the unit "{source_unit}" cannot be converted to "{target_unit}"{as_defined}.',
            fix="Connect variables of the same quantity, or correct the unit in the model.",
        )
    one_angle = _angular(source_unit, source_fmu) != _angular(target_unit, target_fmu)
    scaled = (source.factor, target.factor) != (1, 1) or "Hz" in source_unit + target_unit
    if one_angle and scaled:
        raise InputError(
            f'"{source_unit}" to "{target_unit}" is ambiguous: one of them names no angle, and '
            "may count turns, degrees or radians.",
            fix='Name the angle at both ends, as in "rad/s" and "rev/min".',
        )
    if isclose(source.factor, target.factor, rel_tol=1e-12) and source.offset == target.offset:
        return 1.0, 0.0
    offset = 0.0 if difference else (source.offset - target.offset) / target.factor
    return source.factor / target.factor, offset


def seconds_in(name: str, definitions: Mapping[str, Unit]) -> float | None:
    """Return the length of a unit in seconds, or None if it is no unit of time."""
    unit = definitions.get(name)
    if name in ("", "s") and unit in (None, Unit(_TIME), Unit((0,) * len(_TIME))):
        return 1.0
    if unit is None or unit == Unit(unit.exponents):
        unit = parse_unit(name) or unit
    return unit.factor if unit and unit.exponents == _TIME and unit.factor > 0 else None


def _defined_apart(name: str, *fmus: Fmu | None) -> bool:
    one, other = (fmu.units.get(name) if fmu else None for fmu in fmus)
    if one is None or other is None or one == other:
        return False
    named = parse_unit(name)
    same_scale = (one.factor, one.offset) == (other.factor, other.offset)
    if named and same_scale and named.exponents in (one.exponents, other.exponents):
        return False  # a slip in the exponents of a well-known unit
    empty = Unit((0,) * len(_DIMENSIONS))  # which says nothing, unless the name does
    return empty not in (one, other) or named is not None


def _angular(name: str, fmu: Fmu | None) -> bool:
    declared = fmu.units.get(name) if fmu else None
    return bool(_ANGLE.search(name) or (declared and declared.angular))


def _resolve(text: str, fmu: Fmu | None) -> Unit:
    declared = fmu.units.get(text) if fmu else None
    text = "1" if text == "-" else text.strip()
    if declared and not (isfinite(declared.offset + declared.factor) and declared.factor):
        declared = None
    plain = declared and declared == Unit(declared.exponents)
    coherent = {symbol for symbol, _ in _OPERAND.findall(text)} <= _COHERENT
    if declared and plain and coherent and any(declared.exponents):
        return declared  # nothing to doubt, so no need to load pint
    named = parse_unit(text)
    if declared and named:
        return _reconciled(text, declared, named)
    if unit := declared or named:
        return unit
    raise InputError(
        f'the unit "{text[:MAX_UNIT_LENGTH]}" is not known, so it cannot be converted.',
        fix='Write it as Modelica does, such as "kg.m/s2", or give both ends the same unit.',
    )


def _reconciled(text: str, declared: Unit, named: Unit) -> Unit:
    """Return what a unit means, given the FMU's definition and the usual meaning of its name."""
    same_quantity = declared.exponents == named.exponents
    if declared == Unit(declared.exponents) and (same_quantity or not any(declared.exponents)):
        return named  # some tools write only the exponents, even for bar or degC
    # Gallons and tons differ between countries by less than this. More is a slip of the exporter.
    if same_quantity and not isclose(declared.factor, named.factor, rel_tol=0.25):
        raise InputError(
            f'the FMU defines "{text}" as {declared.factor:g} in SI units, while it usually is '
            f"{named.factor:g}.",
            fix="Correct the FMU's unit definition, or give the connection a `factor`.",
        )
    return declared


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    return UnitRegistry()


@cache
def parse_unit(text: str) -> Unit | None:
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
