"""Writes a layout as the SystemStructure.ssd of SSP 1.0."""

import json
from collections.abc import Callable, Mapping
from typing import Any

from lxml import etree

from orchestrator.export.ssp import names
from orchestrator.export.ssp.layout import Layout, Part, Wire
from orchestrator.fmi import Port
from orchestrator.master import Grid
from orchestrator.master.system import local, owner
from orchestrator.version import __version__


def structure(
    title: str, layout: Layout, grid: Grid, source_of: Callable[[str, Part], str], own: object
) -> bytes:
    """Return the file. `source_of` gives the URI of a component's FMU, and `own` is zoh's note."""
    root = etree.Element(_tag("ssd:SystemStructureDescription"), nsmap=names.NAMESPACES)
    root.attrib.update({"version": "1.0", "name": title, "generationTool": f"zoh {__version__}"})
    system = _add(root, "ssd:System", name="system")
    elements = _add(system, "ssd:Elements")
    for name, part in layout.parts.items():
        _component(elements, name, source_of(name, part), layout)
    if layout.wires:
        _connections(_add(system, "ssd:Connections"), layout.wires)
    times = {"startTime": repr(grid.start), "stopTime": repr(grid.stop)}
    experiment = _annotation(_add(root, "ssd:DefaultExperiment", **times), names.LIBCOSIM)
    _add(_add(experiment, "osp:Algorithm"), "osp:FixedStepAlgorithm", baseStepSize=repr(grid.step))
    _add(_annotation(root, names.ANNOTATION), "zoh:Study").text = json.dumps(own)
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", pretty_print=True)


def _component(elements: Any, name: str, source: str, layout: Layout) -> None:
    part = layout.parts[name]
    component = _add(elements, "ssd:Component", name=name, source=source, type=names.FMU_TYPE)
    if part.interface is not None:
        component.set("implementation", names.IMPLEMENTATIONS[part.interface])
    ends = (*layout.wires, *(wire.source for wire in layout.wires.values()))
    wired = {local(end) for end in ends if owner(end) == name}
    shown = {
        key: port
        for key, port in part.ports.items()
        if key in wired or (port.causality == "output" and port.type != "String")
    }
    connectors = _add(component, "ssd:Connectors") if shown else None
    for key, port in shown.items():
        kind = "input" if port.causality == "input" else "output"
        _add(_add(connectors, "ssd:Connector", name=key, kind=kind), f"ssc:{_type(port)}")
    if part.values:
        _bindings(component, part.values, part.ports)
    if part.step is not None:
        _add(_annotation(component, names.LIBCOSIM), "osp:StepSizeHint", value=repr(part.step))


def _connections(connections: Any, wires: Mapping[str, Wire]) -> None:
    for end, wire in wires.items():
        connection = _add(connections, "ssd:Connection")
        for side, name in (("start", wire.source), ("end", end)):
            connection.set(f"{side}Element", owner(name))
            connection.set(f"{side}Connector", local(name))
        connection.set("suppressUnitConversion", "true")  # any conversion is in the factor
        if wire != Wire(wire.source):
            scale = {"factor": repr(wire.factor), "offset": repr(wire.offset)}
            _add(connection, "ssc:LinearTransformation", **scale)


def _bindings(element: Any, values: Mapping[str, Any], ports: Mapping[str, Port]) -> None:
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


def _annotation(parent: Any, kind: str) -> Any:
    return _add(_add(parent, "ssd:Annotations"), "ssc:Annotation", type=kind)


def _tag(name: str) -> str:
    prefix, _, bare = name.partition(":")
    return f"{{{names.NAMESPACES[prefix]}}}{bare}"


def _add(parent: Any, kind: str, /, **attributes: str) -> Any:
    return etree.SubElement(parent, _tag(kind), attributes)


def _type(port: Port) -> str:
    return "Integer" if port.type == "Enumeration" else port.type
