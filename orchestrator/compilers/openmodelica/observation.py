"""A compiled plant's variables at its start and away from it."""

import json
import sys
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf, sin
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import parse

from orchestrator.compilers.openmodelica.job import scratch_folder
from orchestrator.compilers.openmodelica.process import supervise
from orchestrator.errors import InputError

SECONDS = 120
# The time, and how far the states and inputs move: as a share of themselves, and of their nominal.
_MOVES = (
    (0.0, 0.003, 0.001),
    (0.013, -0.02, -0.01),
    (0.77, 0.1, 0.3),
    (9.3, -0.3, -0.7),
    (470.0, 1.5, 3.0),
    (41_000.0, 9.0, -20.0),
)
_PARAMETER_SHARE = 0.02


@dataclass(frozen=True)
class Point:
    where: str
    """In words."""
    values: Mapping[str, float]
    is_start: bool
    states: tuple[str, ...]
    """Those of the plant."""


def observe(fmu: Path, name: str, values: Mapping[str, float], varied: set[str]) -> list[Point]:
    """Return the start with these values, and then each other point that the plant accepts.

    One of them is the start with other values for the inputs and the parameters in `varied`.
    """
    with scratch_folder() as folder:
        with zipfile.ZipFile(fmu) as archive:
            archive.extractall(folder)
        root = parse(folder / "modelDescription.xml").getroot()
        listed = list(root.iter("ScalarVariable"))
        names = [each.attrib["name"] for each in listed]
        states = tuple(names[i] for i in _states(listed))
        wanted = dict(_points(listed, values, varied))
        request = {
            "library": str(next(folder.glob(f"binaries/*/{root[0].attrib['modelIdentifier']}.*"))),
            "resources": (folder / "resources").as_uri(),
            "token": root.attrib["guid"],
            "types": [each[0].tag for each in listed],
            "points": list(wanted.values()),
        }
        (folder / "request").write_text(json.dumps(request), encoding="utf-8")
        (folder / "answer").touch()
        script = Path(__file__).with_name("probe.py")
        ending = supervise([sys.executable, "-IS", script, "request", "answer"], folder, SECONDS)
        lines = [json.loads(line) for line in (folder / "answer").read_text("utf-8").splitlines()]
    if not lines or "failure" in lines[0]:
        why = lines[0]["failure"][0] if lines else f"it crashes. {ending.output}".strip()
        raise InputError(
            f"the plant does not start, so its Model cannot be checked: {why}", place=name
        )
    return [
        Point(
            where,
            dict(zip(names, line["values"], strict=True)),
            "time" not in wanted[where],
            states,
        )
        for where, line in zip(wanted, lines, strict=False)
        if "values" in line
    ]


def _states(listed: list[Element]) -> list[int]:
    return [int(each[0].attrib["derivative"]) - 1 for each in listed if each[0].get("derivative")]


def _points(
    listed: list[Element], values: Mapping[str, float], varied: set[str]
) -> Iterator[tuple[str, dict[str, Any]]]:
    given = {
        i: values[each.attrib["name"]]
        for i, each in enumerate(listed)
        if each.attrib["name"] in values
    }
    yield "at the start", {"values": given}
    reals = {i: each for i, each in enumerate(listed) if each[0].tag == "Real"}
    inputs = [i for i, each in reals.items() if each.get("causality") == "input"]
    other = dict(given)
    for i, each in reals.items():
        if i in inputs or each.attrib["name"] in varied:
            low, high = float(each[0].get("min", -inf)), float(each[0].get("max", inf))
            value = given.get(i, float(each[0].get("start", 0))) * (1 + _PARAMETER_SHARE * sin(i))
            other[i] = min(max(value, low), high)
    yield "at the start, with parameters changed by up to 2 %", {"values": other}
    states = _states(listed)
    for number, (time, share, offset) in enumerate(_MOVES):
        changes = {}
        for i in (*states, *inputs):
            weight = 0.75 + 0.25 * sin(7 * i + number)
            changes[i] = 1 + share * weight, offset * weight * float(listed[i][0].get("nominal", 1))
        point = {"values": other if number == 1 else given, "time": time, "changes": changes}
        yield f"away from the start, at t = {time:g}", point
