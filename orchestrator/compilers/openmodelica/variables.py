"""The variables of a translated model, as OpenModelica's modelDescription.xml lists them."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from defusedxml.ElementTree import fromstring

from orchestrator.compilers.fmu.blueprint import TIME, Exchange, Scalar
from orchestrator.compilers.fmu.texts import xml_text

_ATTRIBUTE = re.compile(r'(\s\w+=")([^"]*)"')
_ASSIGNMENT = re.compile(r"/\* (\S[^*\n]*) PARAM \*/\) = ")
_INTERNAL = re.compile(r"\$|^_D_|^(?:der|previous|pre)\(")
_LARGEST = 1e50  # the standard library's infinity is finite


@dataclass(frozen=True)
class Interface:
    """The FMU's variables: the time, parameters, inputs, states, indicators, and then the rest."""

    variables: tuple[Scalar, ...]
    places: tuple[tuple[str, int], ...]
    """For each slot, the first letter of its type and OpenModelica's value reference."""
    first_input: int
    exchange: Exchange


def read_interface(description: Path, starts: Mapping[str, float]) -> Interface:
    """Return the interface, with these start values for inputs."""
    root = _parsed(description)
    listed = list(root.iter("ScalarVariable"))
    _mark_overwritten(listed, description.parent / "sources")
    by_reference = _by_reference(listed)
    count = len(re.findall(r"\d+", _defined(description, "STATES")))
    states, rates = ([by_reference[n] for n in range(k, k + count)] for k in (0, count))
    groups = (
        [each for each in listed if _causality(each) == "parameter"],
        [each for each in listed if _causality(each) == "input"],
        states,
    )
    taken = {each for group in (*groups, rates) for each in group}
    rest = [each for each in listed if each not in taken and _is_shown(each)]
    first_state = 1 + len(groups[0]) + len(groups[1])
    indicators = int(root.get("numberOfEventIndicators", 0))
    first_indicator = first_state + count
    slots = {each: i for i, each in enumerate([e for group in groups for e in group], start=1)}
    slots |= {each: i for i, each in enumerate(rates + rest, start=first_indicator + indicators)}
    knowns = _dependencies(
        root, listed, slots, range(first_state - len(groups[1]), first_indicator)
    )
    variables = {each: _scalar(each, slot, knowns, starts) for each, slot in slots.items()}
    settable = tuple(range(1, first_state))
    for each, found in variables.items():
        variables[each] = found if found.settable else replace(found, starts_from=settable)
    for state, rate in zip(states, rates, strict=True):
        variables[rate] = replace(variables[rate], derivative_of=slots[state])
    crossings = range(first_indicator, first_indicator + indicators)
    made = [Scalar(f"_indicator[{i + 1}]", slot, "local") for i, slot in enumerate(crossings)]
    places = {slot: _place(each) for each, slot in slots.items()}
    return Interface(
        (TIME, *variables.values(), *made),
        tuple(places.get(slot, ("Z", 0)) for slot in range(1 + len(slots) + indicators)),
        1 + len(groups[0]),
        Exchange(range(first_state, first_indicator), crossings),
    )


def _parsed(description: Path) -> Element:
    """Parse the file, in which omc leaves units such as `<1>` unescaped."""

    def escaped(found: re.Match[str]) -> str:
        value = re.sub(r"&(?!#?\w+;)", "&amp;", found[2]).replace("<", "&lt;")
        return f'{found[1]}{value}"'

    text = description.read_text(encoding="utf-8", errors="replace")
    return fromstring(xml_text(_ATTRIBUTE.sub(escaped, text)).encode())


def _mark_overwritten(listed: list[Element], sources: Path) -> None:
    """omc offers some parameters that its code then sets itself, as for `k(start = j) = 2`."""
    texts = (each.read_text("utf-8", errors="replace") for each in sources.glob("M_08bnd*.c"))
    assigned = {name for text in texts for name in _ASSIGNMENT.findall(text)}
    for each in listed:
        if each.get("causality") == "parameter" and each.attrib["name"] in assigned:
            each.set("causality", "calculatedParameter")


def _defined(description: Path, name: str) -> str:
    header = (description.parent / "sources" / "M_FMU.h").read_text("utf-8", errors="replace")
    return next(iter(re.findall(rf"#define {name} (.*)", header)), "")


def _by_reference(listed: list[Element]) -> dict[int, Element]:
    """Return the Real of each value reference. Of aliases, one that is no output is preferred."""
    reals = [each for each in listed if each[0].tag == "Real"]
    ranked = sorted(reals, key=lambda each: ("derivative" in each[0].attrib, _is_own(each)))
    return {int(each.attrib["valueReference"]): each for each in ranked}


def _is_own(variable: Element) -> bool:
    return not _INTERNAL.search(variable.attrib["name"])


def _is_shown(variable: Element) -> bool:
    name = variable.attrib["name"]
    plain = _is_own(variable) or (name.startswith("der(") and "$" not in name)
    return plain and variable[0].tag != "String" and name != "time"


def _place(variable: Element) -> tuple[str, int]:
    return _type(variable)[0], int(variable.attrib["valueReference"])


def _type(variable: Element) -> Any:
    return "Integer" if variable[0].tag == "Enumeration" else variable[0].tag


def _causality(variable: Element) -> Any:
    if variable[0].tag == "String":
        return "local"
    causality = variable.get("causality", "local")
    if causality == "local" and variable.get("variability") in ("fixed", "tunable"):
        return "calculatedParameter"
    return causality


def _dependencies(
    root: Element, listed: list[Element], slots: dict[Element, int], everything: range
) -> dict[Element, tuple[int, ...]]:
    knowns = {_place(each): slot for each, slot in slots.items() if slot in everything}

    def named(unknown: Element) -> Iterator[int]:
        if (text := unknown.get("dependencies")) is None:
            yield from everything
        for index in (text or "").split():
            if slot := knowns.get(_place(listed[int(index) - 1])):
                yield slot

    unknowns = (each for tag in ("Outputs", "Derivatives") for each in root.iterfind(f"*/{tag}/*"))
    found = {listed[int(each.attrib["index"]) - 1]: tuple(named(each)) for each in unknowns}
    return {each: found.get(each, tuple(everything)) for each in slots}


def _scalar(
    variable: Element,
    slot: int,
    knowns: dict[Element, tuple[int, ...]],
    starts: Mapping[str, float],
) -> Scalar:
    name, typed = variable.attrib["name"], variable[0]

    def number(key: str, default: float) -> float:
        text = typed.get(key, "")
        try:
            return float({"true": 1, "false": 0}.get(text, text))
        except ValueError:
            return default

    low, high = number("min", -inf), number("max", inf)
    return Scalar(
        name,
        slot,
        _causality(variable),
        _type(variable),
        starts.get(name, number("start", float(typed.tag == "Enumeration"))),
        discrete=variable.get("variability", "continuous") != "continuous",
        unit=typed.get("unit", ""),
        description=variable.get("description", ""),
        minimum=low if low > -_LARGEST else -inf,
        maximum=high if high < _LARGEST else inf,
        nominal=abs(number("nominal", 1)) or 1,
        depends_on=knowns[variable],
    )
