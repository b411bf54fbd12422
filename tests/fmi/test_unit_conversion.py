"""Units at the two ends of a connection."""

import math

import pytest
from pytest import approx

from orchestrator.errors import InputError
from orchestrator.fmi import conversion
from tests.fmi.specimens import an_output


@pytest.mark.parametrize(
    ("source", "target", "value", "expected"),
    [
        ("degC", "K", 20, 293.15),
        ("degF", "°C", 212, 100),
        ("%", "1", 50, 0.5),
        ("m3/h", "l/s", 3.6, 1),
        ("m^3/s", "m3.h-1", 1, 3600),
        ("bar", "kPa", 2, 200),
        ("rpm", "rad/s", 60, 2 * math.pi),
        ("rev/min", "rpm", 7, 7),
        ("deg", "rad", 180, math.pi),
        ("rad/s", "1/s", 3, 3),
        ("degC/min", "K/s", 60, 1),
        ("kJ/(kg.degC)", "J/(kg.K)", 4.2, 4200),
        ("kOhm", "V/A", 1, 1000),
        ("", "m", 3, 3),
        ("widgets", "widgets", 3, 3),
    ],
)
def test_convertible_units_are_converted(source, target, value, expected):
    factor, offset = conversion(source, target)
    assert factor * value + offset == approx(expected, rel=1e-12)


def test_a_difference_takes_no_offset():
    assert conversion("degC", "K", difference=True) == (1, 0)


@pytest.mark.parametrize(
    ("source", "target", "told"),
    [
        ("m", "K", '"m" cannot be converted to "K"'),
        ("kg/s", "m3/s", "cannot be converted"),
        ("Hz", "rad/s", "ambiguous"),
        ("rpm", "1/min", "ambiguous"),
        ("widgets", "m", '"widgets" is not known'),
        ("dB", "1", "not known"),
        ("9**9**9", "1", "not known"),
    ],
)
def test_other_units_are_refused(source, target, told):
    with pytest.raises(InputError, match=told):
        conversion(source, target)


def test_an_fmu_s_own_definitions_count_unless_they_are_slips(make):
    units = """<UnitDefinitions>
        <Unit name="bucket"><BaseUnit m="3" factor="0.012"/></Unit>
        <Unit name="gal"><BaseUnit m="3" factor="0.00454609"/></Unit>
        <Unit name="bar"><BaseUnit kg="1" m="-1" s="-2"/></Unit>
        <Unit name="L/min"><BaseUnit m="3" s="-1" factor="0.0006"/></Unit></UnitDefinitions>"""
    fmu = make([an_output("rise", unit="K", relativeQuantity="true")], xml=units)
    assert fmu.ports["rise"].difference
    assert conversion("bucket", "l", fmu) == approx((12, 0))
    assert conversion("gal", "l", fmu) == approx((4.54609, 0))
    assert conversion("Pa", "bar", None, fmu) == approx((1e-5, 0))
    with pytest.raises(InputError, match='defines "L/min"'):
        conversion("L/min", "m3/s", fmu)
