"""zoh's annotation: what SSP has no word for, written out of a study and restored into one."""

import json
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError
from orchestrator.export.ssp.layout import Layout
from orchestrator.export.ssp.names import ANNOTATION, ANNOTATION_FORMAT
from orchestrator.master.system import local, owner
from orchestrator.runs.building.provenance import resolved
from orchestrator.study import Document

_SIMULATION_KEYS = ("seed", "coupling", "coupling_tolerance", "timeout")
_PLANT_KEYS = ("record", "tolerance", "step")
_TABLES = ("signals", "kpis")


def describe(document: Document, layout: Layout, store: Callable[[Path], str]) -> dict[str, Any]:
    """Return the annotation. `store` puts a data file in the package, and returns its URI."""
    study, spec = resolved(document), document.spec
    names = {component: plant for plant, component in layout.plants.items()}
    tables = {key: study[key] for key in _TABLES if key in study}
    # The controllers are compiled, so what only their nominal models have is of no further use.
    uncertain = {
        name: text for name, text in spec.uncertain.items() if not spec.plants[owner(name)].nominal
    }
    if "correlations" in study and uncertain == spec.uncertain:
        tables["correlations"] = study["correlations"]
    inputs = {name: it for name, it in study.get("inputs", {}).items() if name in layout.varying}
    loops = study.get("loops", {})
    for signal in _file_signals([inputs, loops, tables]):
        signal["file"] = store(document.locate(signal["file"]))

    def named(end: str) -> str:
        return f"{names.get(owner(end), owner(end))}.{local(end)}"

    simulation = study["simulation"]
    return {
        "format": ANNOTATION_FORMAT,
        "simulation": {key: simulation[key] for key in _SIMULATION_KEYS if simulation[key]},
        "names": names,
        "glue": layout.glue if layout.glue in layout.parts else None,
        "plants": {
            name: {key: plant[key] for key in _PLANT_KEYS if key in plant}
            for name, plant in study["plants"].items()
        },
        "inputs": inputs,
        "connections": {name: study["connections"][name] for name in layout.indirect},
        "uncertain": uncertain,
        "loops": loops,
        "tables": tables,
        "controllers": {
            each.name: {"component": component, "loop": each.loop}
            for component, each in layout.controllers.items()
        },
        "wired": {
            named(end): named(wire.source)
            for end, wire in layout.wires.items()
            if {*layout.controllers, layout.glue} & {owner(end), owner(wire.source)}
        },
    }


def _file_signals(tree: object) -> Iterator[dict[str, Any]]:
    if isinstance(tree, dict) and isinstance(tree.get("file"), str) and "column" in tree:
        yield tree
    elif isinstance(tree, dict | list):
        for inner in tree.values() if isinstance(tree, dict) else tree:
            yield from _file_signals(inner)


def _source(connection: Any) -> str:
    return connection if isinstance(connection, str) else connection["source"]


def annotation_of(root: Element) -> dict[str, Any] | None:
    """Return zoh's annotation, or None if the package is another tool's."""
    for element in root.findall("{*}Annotations/{*}Annotation"):
        if element.get("type") == ANNOTATION:
            try:
                content = json.loads("".join(element.itertext()))
                if content["format"] <= ANNOTATION_FORMAT:
                    return content
            except (ValueError, LookupError, TypeError, RecursionError) as error:
                raise InputError(f"its annotation {ANNOTATION} is damaged: {error}.") from error
            raise InputError("a later zoh wrote this package.", fix="Upgrade zoh.")
    return None


def restore(study: dict[str, Any], own: Mapping[str, Any], source_of: Callable[[str], str]) -> None:
    """Make controller components into controllers again. What the structure says wins."""
    plants, connections = study["plants"], study["connections"]
    for name, extra in own["plants"].items():
        plants.get(name, {}).update(extra)
    study |= {key: own[key] for key in ("inputs", "uncertain", "loops")} | own.get("tables", {})
    components = {own.get("glue"), *(each["component"] for each in own["controllers"].values())}
    wired = {
        target: _source(connections.pop(target))
        for target, entry in list(connections.items())
        if components & {owner(target), owner(_source(entry))}
    }
    if wired.keys() != set(own["wired"]) or any(
        wired[end] != (it or wired[end]) for end, it in own["wired"].items()
    ):
        raise InputError(
            "the connections of its controllers or signals were changed after zoh wrote it.",
            fix=f"Remove the annotation {ANNOTATION}; each controller then comes in as a plant.",
        )
    connections |= own.get("connections", {})
    plants.pop(own.get("glue"), None)
    study["controllers"] = {}
    for name, controller in own["controllers"].items():
        component = plants.pop(controller["component"])
        study["controllers"][name] = {"type": component["source"], "loop": controller["loop"]}
        setpoints = study["loops"][controller["loop"]].get("setpoints", {})
        for variable, signal in setpoints.items():
            if not isinstance(signal, dict):
                setpoints[variable] = component["parameters"].get(f"setpoint.{variable}", signal)
    for signal in _file_signals([study["inputs"], study["loops"], own.get("tables", {})]):
        signal["file"] = source_of(signal["file"])
