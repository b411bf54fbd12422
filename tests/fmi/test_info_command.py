"""`zoh info`."""

import re

from tests.fmi.specimens import an_input, an_output, build, pack, parameter, state, unpack

TANK = """
model Tank "A leaky tank"
  parameter Real area(unit = "m2") = 2 "Cross-section";
  parameter Real full = 3 * area;
  input Real feed(unit = "m3/s", start = 0.5);
  Real level(unit = "m", start = area / 4, fixed = true) "Height of the water";
  output Real volume = area * level;
equation
  area * der(level) = feed - level;
end Tank;
"""


def sections(text):
    """Return the rows under each title, with single spaces between their cells."""
    blocks = (re.sub(" +", " ", block).splitlines() for block in text.split("\n\n")[1:])
    return {title.split(" (")[0]: [row.strip() for row in rows] for title, _, *rows in blocks}


def test_it_lists_an_fmu_even_for_another_platform(zoh, tmp_path):
    variables = [
        *state("x", 1.5, unit="m", description="Level\x9b2J"),
        an_input("open", "true", "Boolean"),
        parameter("k", 0.25),
        an_output("y"),
    ]
    xml = unpack(build(tmp_path / "a.fmu", variables, binary=False))["modelDescription.xml"]
    pack(tmp_path / "a.fmu", {"modelDescription.xml": xml, "binaries/win32/it.dll": ""})
    outcome = zoh("info", "a.fmu")
    assert outcome.status == 0
    assert "FMI 2, co-simulation and model-exchange\nBinaries: win32" in outcome.out
    assert sections(outcome.out) == {
        "Inputs": ["open Boolean true"],
        "Outputs": ["x Real 1.5 m Level 2J", "y Real"],
        "Parameters": ["k Real 0.25"],
        "States": ["x Real 1.5 m Level 2J"],
        "Other variables": ["der(x) Real"],
    }


def test_it_lists_a_modelica_class(zoh, tmp_path):
    (tmp_path / "two.mo").write_text(TANK + "model Other end Other;")
    outcome = zoh("info", "two.mo", "--model", "Tank")
    assert outcome.out.startswith("Tank: A leaky tank\n")
    listed = sections(outcome.out)
    assert listed["Inputs"] == ["feed Real 0.5 m3/s"]
    assert listed["Outputs"] == ["volume Real"]
    assert listed["Parameters"] == ["area Real 2 m2 Cross-section"]
    assert listed["States"] == ["level Real 0.5 m Height of the water"]
    assert listed["Calculated parameters"] == ["full Real 6"]


def test_it_lists_a_bundled_class(zoh):
    assert any(
        row.startswith("F1 ") for row in sections(zoh("info", "Plants.TwoTanks").out)["Inputs"]
    )


def test_it_refuses_a_missing_file(zoh):
    outcome = zoh("info", "missing.fmu")
    assert (outcome.status, "no such file" in outcome.err) == (2, True)
