"""A package's systems, nested to any depth, as flat tables of components, wires and values."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError, located
from orchestrator.export.ssp.bindings import Binding, NamedUnit, bindings_of, units_of
from orchestrator.export.ssp.names import FMU_TYPE, IMPLEMENTATIONS, STRUCTURE
from orchestrator.export.ssp.package import Package, Transform, number, required, tag
from orchestrator.fmi import Port, describe_fmu
from orchestrator.fmi.description import Description

MAX_DEPTH = 50

End = tuple[str, str]
"""An element's hierarchical name, "" for the root system, and one of its connectors."""


@dataclass(frozen=True)
class Component:
    """An FMU in a system."""

    file: Path
    description: Description
    implementation: str
    step: float | None
    """The step that libcosim's annotation asks for."""


class Structure:
    """Everything in a package's SystemStructure.ssd, under hierarchical names."""

    def __init__(self, package: Package, warn: Callable[[str], None]) -> None:
        self._package, self._warn = package, warn
        self.root = package.xml(STRUCTURE)
        self.units = units_of(self.root)
        self.components: dict[str, Component] = {}
        self.drivers: dict[End, tuple[End, Transform]] = {}
        """For each end that a connection leads to, where it comes from."""
        self.bindings: dict[str, Binding] = {}
        self._kinds: dict[End, str] = {}
        self._declared_units: dict[End, str] = {}
        system = self.root.find("{*}System")
        if system is None:
            raise InputError("it describes no system.", place=STRUCTURE)
        with located(STRUCTURE):
            self._add_system(system, "", 0)
            _refuse_transmission_lines(self.root)

    @property
    def system_connectors(self) -> set[str]:
        """The hierarchical names of the connectors that are no FMU's."""
        return {full_name(end) for end in self._kinds if end[0] not in self.components}

    def port(self, end: End) -> Port | None:
        """Return the FMU's variable at an end; None for a system's connector."""
        if (component := self.components.get(end[0])) is None:
            return None
        with located(end[0]):
            return component.description.element(end[1]).port

    def unit(self, end: End) -> NamedUnit:
        """Return the unit of an end: the connector's, else its variable's, else none."""
        component, port = self.components.get(end[0]), self.port(end)
        own = component.description.units if component else {}
        if declared := self._declared_units.get(end):
            return NamedUnit(declared, {**own, **self.units})
        return NamedUnit(port.unit if port else "", {**self.units, **own})

    def upstream(self, end: End) -> Iterator[End]:
        """Yield an end, the end that drives it, and so on."""
        for _ in range(2 * MAX_DEPTH + len(self._kinds) + 2):
            yield end
            if end not in self.drivers:
                return
            end = self.drivers[end][0]
        raise InputError(f"the connections to {full_name(end)} run in a circle.")

    def _add_system(self, system: Element, name: str, depth: int) -> None:
        if depth > MAX_DEPTH:
            raise InputError(f"systems are nested more than {MAX_DEPTH} deep.")
        for element in system.findall("{*}Elements/*"):
            inner = full_name((name, required(element, "name")))
            if tag(element) == "System":
                self._add_system(element, inner, depth + 1)
            else:
                with located(inner):
                    self._add_component(element, inner)
        self._add_common(system, name)  # after the elements, since an outer binding wins
        for connection in system.findall("{*}Connections/{*}Connection"):
            self._add_connection(connection, name)

    def _add_component(self, element: Element, name: str) -> None:
        kind = element.get("type", FMU_TYPE) if tag(element) == "Component" else tag(element)
        if kind != FMU_TYPE:
            raise InputError(
                f"this is a {kind}, and zoh imports FMUs and nested systems only.",
                fix="Replace it by an FMU; or remove it, and drive those inputs from [inputs].",
            )
        if name in self.components:
            raise InputError("two components have this name.")
        file = self._package.file(required(element, "source"))
        try:
            description = describe_fmu(file)
        except InputError as error:
            raise InputError(error.cause, place=element.attrib["source"], fix=error.fix) from error
        implementation = element.get("implementation", "any")
        if implementation not in ("any", *IMPLEMENTATIONS.values()):
            raise InputError(f"it is to run as {implementation}, which zoh cannot do.")
        hint = element.find("{*}Annotations/*/{*}StepSizeHint")
        step = None if hint is None else number(required(hint, "value"))
        self.components[name] = Component(file, description, implementation, step)
        self._add_common(element, name)

    def _add_common(self, element: Element, name: str) -> None:
        for connector in element.findall("{*}Connectors/{*}Connector"):
            end = (name, required(connector, "name"))
            self._kinds[end] = required(connector, "kind")
            self._declared_units[end] = "".join(each.get("unit", "") for each in connector)
        for target, binding in bindings_of(element, self._package, self.units, self._warn).items():
            self.bindings[full_name((name, target))] = binding

    def _add_connection(self, connection: Element, system: str) -> None:
        ends = [
            (
                full_name((system, connection.get(f"{side}Element", ""))),
                required(connection, f"{side}Connector"),
            )
            for side in ("start", "end")
        ]
        with located(f"the connection of {' and '.join(map(full_name, ends))}"):
            # The order of the ends says nothing of the direction: their kinds do.
            sources = [end for end in ends if self._is_output(end) != (end[0] == system)]
            if len(sources) != 1:
                raise InputError("it does not lead from one source to one input.")
            (source,) = sources
            target = ends[1 - ends.index(source)]
            wire = (source, Transform.of(connection))
            if wire[1].table is not None:
                raise InputError(
                    "a mapping transformation is not supported on a connection.",
                    fix="Map the values inside an FMU.",
                )
            if self.drivers.setdefault(target, wire) != wire:
                raise InputError(f"{full_name(target)} has two sources.", fix="Remove one.")

    def _is_output(self, end: End) -> bool:
        if port := self.port(end):
            return port.causality not in ("input", "parameter")
        if end not in self._kinds:
            raise InputError(f"there is no connector {full_name(end)}.")
        return self._kinds[end] in ("output", "calculatedParameter")


def _refuse_transmission_lines(root: Element) -> None:
    """OMSimulator keeps its TLM connections in an annotation."""
    for line in root.iterfind(".//{*}Annotation//{*}Connection[@delay]"):
        ends = (line.get(f"{side}Element", "") for side in ("start", "end"))
        raise InputError(
            f"the connection of {' and '.join(ends)} is a transmission line, which zoh cannot run.",
            fix="Connect their signals directly.",
        )


def full_name(end: End) -> str:
    """Return a hierarchical name."""
    return ".".join(filter(None, end))
