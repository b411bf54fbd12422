"""Reads parameter bindings: sets of values, inline or in files, with their mappings."""

from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError, located
from orchestrator.export.ssp.package import Package, Transform, number, required, tag, truth
from orchestrator.fmi import Value
from orchestrator.fmi.interface import Unit

_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")


@dataclass(frozen=True)
class Binding:
    """A value for a variable or connector."""

    value: Value
    unit: str = ""
    transform: Transform = Transform()  # noqa: RUF009 - frozen


def units_of(root: Element) -> dict[str, Unit]:
    """Return the units that a file defines."""
    return {
        required(unit, "name"): Unit(
            tuple(int(number(base.get(name, "0"))) for name in _BASE_UNITS),
            number(base.get("factor", "1")),
            number(base.get("offset", "0")),
        )
        for unit in root.findall("{*}Units/{*}Unit")
        if (base := unit.find("{*}BaseUnit")) is not None
    }


def bindings_of(element: Element, package: Package, units: dict[str, Unit]) -> dict[str, Binding]:
    """Return the values that an element binds, by name; the later of two wins.

    The units that their files define are added to `units`.
    """
    found: dict[str, Binding] = {}
    for binding in element.findall("{*}ParameterBindings/{*}ParameterBinding"):
        values = _content(binding, "{*}ParameterValues/{*}ParameterSet", package)
        if values is None:
            continue
        for name, unit in units_of(values).items():
            units.setdefault(name, unit)
        entries = _entries(binding, package)
        for name, value, unit_name in _parameters(values, binding.get("prefix", "")):
            for target, transform in entries.get(name, [(name, Transform())]):
                found[target] = Binding(value, unit_name, transform)
    return found


def _content(holder: Element, inline: str, package: Package) -> Element | None:
    if holder.get("sourceBase") == "component" or not holder.get("type", "").startswith(
        "application/x-ssp-" if "type" in holder.attrib else ""
    ):
        raise InputError(
            f'the {tag(holder)} "{holder.get("source")}" is inside an FMU, or of an unknown type.',
            fix="Export it as an .ssv or .ssm file of the package.",
        )
    return package.xml(source) if (source := holder.get("source")) else holder.find(inline)


def _entries(binding: Element, package: Package) -> dict[str, list[tuple[str, Transform]]]:
    entries: dict[str, list[tuple[str, Transform]]] = {}
    if (holder := binding.find("{*}ParameterMapping")) is not None:
        mapping = _content(holder, "{*}ParameterMapping", package)
        for entry in (holder if mapping is None else mapping).findall("{*}MappingEntry"):
            with located(f"the mapping of {entry.get('source')}"):
                target = (required(entry, "target"), Transform.of(entry))
            entries.setdefault(required(entry, "source"), []).append(target)
    return entries


def _parameters(values: Element, prefix: str) -> Iterator[tuple[str, Value, str]]:
    for parameter in values.findall("{*}Parameters/{*}Parameter"):
        name = prefix + required(parameter, "name")
        with located(f"the parameter {name}"):
            typed = next((child for child in parameter if "value" in child.attrib), None)
            if typed is None or tag(typed) == "Binary":
                raise InputError("it has no value that zoh can set.")
            value = _value(tag(typed), typed.attrib["value"])
        yield name, value, typed.get("unit", "").strip("[]")  # some tools write "[m]"


def _value(kind: str, text: str) -> Value:
    if kind == "Boolean":
        return truth(text)
    if kind == "String" or (kind == "Enumeration" and not text.isdecimal()):
        return text
    numbers = [number(word) for word in text.split() or [text]]  # SSP 2 lists an array's elements
    if not kind.startswith(("Real", "Float")):
        numbers = [int(each) if each.is_integer() else each for each in numbers]
    return numbers[0] if len(numbers) == 1 else numbers
