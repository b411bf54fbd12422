"""Reads parameter bindings: sets of values, inline or in files, with their mappings."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError, located
from orchestrator.export.ssp.package import Package, Transform, number, required, tag, truth
from orchestrator.fmi import Value
from orchestrator.fmi.interface import Unit

_MOST_LISTED = 10
_BASE_UNITS = ("kg", "m", "s", "A", "K", "mol", "cd")


@dataclass(frozen=True)
class NamedUnit:
    """A unit's name, and the definitions of the file that uses it."""

    name: str = ""
    units: Mapping[str, Unit] = field(default_factory=dict)

    def __bool__(self) -> bool:
        return bool(self.name)


@dataclass(frozen=True)
class Binding:
    """A value for a variable or connector."""

    value: Value
    unit: NamedUnit
    transform: Transform


def units_of(root: Element) -> dict[str, Unit]:
    """Return the units that a file defines."""
    return {
        required(unit, "name"): Unit(
            tuple(int(number(base.get(name, "0"))) for name in _BASE_UNITS),
            number(base.get("factor", "1")),
            number(base.get("offset", "0")),
            bool(number(base.get("rad", "0"))),
        )
        for unit in root.findall("{*}Units/{*}Unit")
        if (base := unit.find("{*}BaseUnit")) is not None
    }


def bindings_of(
    element: Element, package: Package, units: Mapping[str, Unit], warn: Callable[[str], None]
) -> dict[str, Binding]:
    """Return the values that an element binds, by name; the later of two wins.

    `units` serve where a set does not define its own. Under a mapping, only what it maps is bound.
    """
    found: dict[str, Binding] = {}
    for binding in element.findall("{*}ParameterBindings/{*}ParameterBinding"):
        values = _content(binding, "{*}ParameterValues/{*}ParameterSet", package)
        if values is None:
            continue
        defined, entries = {**units, **units_of(values)}, _entries(binding, package)
        unused = []
        for name, value, unit in _parameters(values, binding.get("prefix", "")):
            targets = [(name, Transform())] if entries is None else entries.pop(name, [])
            unused += [name] * (not targets)
            for target, transform in targets:
                with located(f"the mapping of {name}"):
                    mapped = _looked_up(value, transform)
                found[target] = Binding(mapped, NamedUnit(unit, defined), transform)
        if unused:
            warn(f"a parameter mapping leaves these values unused: {_listed(unused)}.")
        if unset := [target for targets in (entries or {}).values() for target, _ in targets]:
            warn(f"a parameter mapping finds no value for: {_listed(unset)}.")
    return found


def _listed(names: list[str]) -> str:
    return ", ".join(names[:_MOST_LISTED]) + ", ..." * (len(names) > _MOST_LISTED)


def _looked_up(value: Value, transform: Transform) -> Value:
    if transform.table is None:
        return value
    kind = "Boolean" if isinstance(value, bool) else "Enumeration"
    for source, target in transform.table:
        if _value(kind, source) == value:
            return _value(kind, target)
    raise InputError(f"its table has no entry for {value!r}.", fix="Add one.")


def _content(holder: Element, inline: str, package: Package) -> Element | None:
    if holder.get("sourceBase") == "component" or not holder.get("type", "").startswith(
        "application/x-ssp-" if "type" in holder.attrib else ""
    ):
        raise InputError(
            f'the {tag(holder)} "{holder.get("source")}" is inside an FMU, or of an unknown type.',
            fix="Export it as an .ssv or .ssm file of the package.",
        )
    if not (source := holder.get("source")):
        return holder.find(inline)
    if tag(root := package.xml(source)) != (wanted := inline.rpartition("}")[2]):
        raise InputError(f'"{source}" holds a {tag(root)}, and not a {wanted}.')
    return root


def _entries(binding: Element, package: Package) -> dict[str, list[tuple[str, Transform]]] | None:
    """Return the targets of each name, or None if the binding has no mapping."""
    if (holder := binding.find("{*}ParameterMapping")) is None:
        return None
    mapping = _content(holder, "{*}ParameterMapping", package)
    entries: dict[str, list[tuple[str, Transform]]] = {}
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
    if kind == "String" or (kind == "Enumeration" and not text.removeprefix("-").isdecimal()):
        return text
    numbers = [number(word) for word in text.split() or [text]]  # SSP 2 lists an array's elements
    if not kind.startswith(("Real", "Float")):
        numbers = [int(each) if each.is_integer() else each for each in numbers]
    return numbers[0] if len(numbers) == 1 else numbers
