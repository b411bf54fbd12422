"""A study's plants, controllers, connections and parameters as an SSP 1.0 package."""

import json
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
from lxml import etree

from orchestrator.export.ssp import names
from orchestrator.fmi import Port, Value, describe_fmu
from orchestrator.master import System
from orchestrator.master.row import setpoint_column
from orchestrator.master.system import local, owner
from orchestrator.results.text import file_name, printable
from orchestrator.runs.provenance import resolved
from orchestrator.study import Document, Signal
from orchestrator.version import __version__


@dataclass
class Part:
    """An FMU of the package, and the values bound to it: by element, as SSP has no arrays."""

    file: Path
    values: dict[str, Value] = field(default_factory=dict)
    interface: str | None = None


@dataclass(frozen=True)
class ControllerPart:
    """A loop's controller, exported."""

    name: str
    loop: str
    file: Path
    setpoints: Mapping[str, Signal]


class Packager:
    """Lays out a system. Ends are written `component.variable`; `.name` is the system's own."""

    def __init__(
        self,
        document: Document,
        system: System,
        plants: Mapping[str, Part],
        controllers: list[ControllerPart],
    ) -> None:
        self._document, self._system = document, system
        self._parts = dict(plants)
        self._wires: dict[str, tuple[str, tuple[float, float] | None]] = {}
        self._files: dict[str, Path] = {}
        self.outside: dict[str, float] = {}
        """The system's own inputs, with their first values: the signals that vary."""
        for link in system.links:
            stated = not isinstance(document.spec.connections[link.target], str)
            self._wires[link.target] = (link.source, (link.factor, link.offset) if stated else None)
        for name, signal in system.signals.items():
            self._drive(name, signal, name)
        self._controllers = {self._add_controller(each): each for each in controllers}
        for component, controller in self._controllers.items():
            self._connect_sensors(component, controller)

    def write(self, target: Path) -> None:
        """Write the package."""
        structure = etree.tostring(
            self._root(), xml_declaration=True, encoding="UTF-8", pretty_print=True
        )
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED, strict_timestamps=False) as package:
            package.writestr(names.STRUCTURE, structure)
            for name, file in self._files.items():
                package.write(file, name)

    def _drive(self, end: str, signal: Signal, outside: str) -> None:
        first = float(signal.at(np.array([self._system.grid.start]))[0])
        if signal.levels is not None and (signal.levels == first).all():
            self._parts[owner(end)].values[local(end)] = first
        else:
            self.outside[outside] = first
            self._wires[end] = (f".{outside}", None)

    def _add_controller(self, controller: ControllerPart) -> str:
        component = controller.name.replace(".", "_")
        while component in self._parts:
            component += "_controller"
        self._parts[component] = Part(controller.file)
        for name in self._document.spec.loops[controller.loop].actuate:
            self._wires[name] = (f"{component}.{name}", None)
        for name, signal in controller.setpoints.items():
            self._drive(
                f"{component}.setpoint.{name}", signal, setpoint_column(controller.loop, name)
            )
        return component

    def _connect_sensors(self, component: str, controller: ControllerPart) -> None:
        loop = self._document.spec.loops[controller.loop]
        for name in (name for name in loop.measure if name not in loop.actuate):
            plant = self._system.plant_of(name)
            if name not in plant.inputs:
                self._wires[f"{component}.{name}"] = (name, None)
            elif name in self._wires:  # an input is no source in SSP: share the one that it has
                self._wires[f"{component}.{name}"] = self._wires[name]
            else:
                value = self._parts[plant.name].values.get(local(name), plant.inputs[name])
                self._parts[component].values[name] = value

    def _root(self) -> Any:
        title, grid = printable(self._document.title), self._system.grid
        root = etree.Element(_tag("ssd:SystemStructureDescription"), nsmap=names.NAMESPACES)
        root.attrib.update(
            {"version": "1.0", "name": title, "generationTool": f"zoh {__version__}"}
        )
        system = _add(root, "ssd:System", name="system")
        outside = {}
        for end, (source, _) in self._wires.items():
            if not owner(source):
                outside[local(source)] = describe_fmu(self._parts[owner(end)].file).ports[
                    local(end)
                ]
        _connectors(system, outside)
        _bindings(system, self.outside, outside)
        elements = _add(system, "ssd:Elements")
        for name, part in self._parts.items():
            self._component(elements, name, part)
        if self._wires:
            self._connections(_add(system, "ssd:Connections"))
        experiment = _add(
            root, "ssd:DefaultExperiment", startTime=repr(grid.start), stopTime=repr(grid.stop)
        )
        step = _add(_add(experiment, "ssd:Annotations"), "ssc:Annotation", type="zoh.step")
        _add(step, "zoh:FixedStep", stepSize=repr(grid.step))
        annotation = _add(_add(root, "ssd:Annotations"), "ssc:Annotation", type=names.ANNOTATION)
        _add(annotation, "zoh:Study").text = json.dumps(self._annotation())
        return root

    def _component(self, elements: Any, name: str, part: Part) -> None:
        source = quote(self._stored("resources", f"{name}.fmu", part.file))
        component = _add(elements, "ssd:Component", name=name, source=source, type=names.FMU_TYPE)
        if part.interface is not None:
            component.set("implementation", names.IMPLEMENTATIONS[part.interface])
        ports = describe_fmu(part.file).ports
        sources = {local(source) for source, _ in self._wires.values() if owner(source) == name}
        public = ("input", "output")
        _connectors(
            component, {n: it for n, it in ports.items() if it.causality in public or n in sources}
        )
        _bindings(component, part.values, ports)

    def _connections(self, connections: Any) -> None:
        for end, (source, scale) in self._wires.items():
            connection = _add(connections, "ssd:Connection")
            for side, name in (("start", source), ("end", end)):
                if owner(name):
                    connection.set(f"{side}Element", owner(name))
                connection.set(f"{side}Connector", local(name))
            if scale is not None:
                connection.set("suppressUnitConversion", "true")
                _add(
                    connection,
                    "ssc:LinearTransformation",
                    factor=repr(scale[0]),
                    offset=repr(scale[1]),
                )

    def _annotation(self) -> dict[str, Any]:
        study = resolved(self._document)
        varying = {
            name: signal
            for name, signal in study.get("inputs", {}).items()
            if name in self.outside or self._system.signals[name].noise
        }
        loops = study.get("loops", {})
        for signals in (varying, *(loop.get("setpoints", {}) for loop in loops.values())):
            for signal in signals.values():
                if isinstance(signal, dict) and "file" in signal:
                    file = self._document.locate(signal["file"])
                    signal["file"] = quote(self._stored("extra/zoh", file.name, file))
        kept = ("record", "tolerance", "step")
        return {
            "format": names.ANNOTATION_FORMAT,
            "simulation": {
                key: study["simulation"][key] for key in ("seed", "coupling", "timeout")
            },
            "plants": {
                name: {key: plant[key] for key in kept if key in plant}
                for name, plant in study["plants"].items()
            },
            "inputs": varying,
            "uncertain": study.get("uncertain", {}),
            "loops": loops,
            "controllers": {
                each.name: {"component": component, "loop": each.loop}
                for component, each in self._controllers.items()
            },
            "wired": {
                end: source if scale is None else None
                for end, (source, scale) in self._wires.items()
                if owner(source) and self._controllers.keys() & {owner(end), owner(source)}
            },
        }

    def _stored(self, folder: str, name: str, file: Path) -> str:
        """Return where a file stands in the package, once however often it is used."""
        for member, known in self._files.items():
            if known == file:
                return member
        taken = {member.casefold() for member in self._files}
        member = f"{folder}/{file_name(name, lambda it: f'{folder}/{it}'.casefold() not in taken)}"
        self._files[member] = file
        return member


def _tag(name: str) -> str:
    prefix, _, bare = name.partition(":")
    return f"{{{names.NAMESPACES[prefix]}}}{bare}"


def _add(parent: Any, kind: str, /, **attributes: str) -> Any:
    return etree.SubElement(parent, _tag(kind), attributes)


def _type(port: Port) -> str:
    return "Integer" if port.type == "Enumeration" else port.type


def _connectors(element: Any, ports: Mapping[str, Port]) -> None:
    connectors = _add(element, "ssd:Connectors") if ports else None
    for name, port in ports.items():
        kind = "input" if port.causality == "input" else "output"
        _add(_add(connectors, "ssd:Connector", name=name, kind=kind), f"ssc:{_type(port)}")


def _bindings(element: Any, values: Mapping[str, Any], ports: Mapping[str, Port]) -> None:
    if not values:
        return
    binding = _add(_add(element, "ssd:ParameterBindings"), "ssd:ParameterBinding")
    chosen = _add(
        _add(binding, "ssd:ParameterValues"), "ssv:ParameterSet", version="1.0", name="values"
    )
    parameters = _add(chosen, "ssv:Parameters")
    for name, value in values.items():
        kind = _type(ports[name])
        value = dict(ports[name].choices).get(value, value)
        spell: Any = {
            "Real": float,
            "Integer": int,
            "Boolean": lambda it: str(bool(it)).lower(),
        }.get(kind, str)
        _add(_add(parameters, "ssv:Parameter", name=name), f"ssv:{kind}", value=str(spell(value)))
