"""Restores the loops and signals of a package that zoh wrote, from its annotation."""

import json
from collections.abc import Callable, Mapping
from typing import Any
from xml.etree.ElementTree import Element

from orchestrator.errors import InputError
from orchestrator.export.ssp.names import ANNOTATION, ANNOTATION_FORMAT
from orchestrator.master.system import owner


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
    study |= {key: own[key] for key in ("inputs", "uncertain", "loops")}
    components = {each["component"] for each in own["controllers"].values()}
    wired = {
        target: connections.pop(target)
        for target, source in list(connections.items())
        if components
        & {owner(target), owner(source if isinstance(source, str) else source["source"])}
    }
    if wired.keys() != set(own["wired"]) or any(
        wired[end] != (it or wired[end]) for end, it in own["wired"].items()
    ):
        raise InputError(
            "the controllers' connections were changed after zoh wrote the package.",
            fix=f"Remove the annotation {ANNOTATION}; each controller then comes in as a plant.",
        )
    study["controllers"] = {}
    for name, controller in own["controllers"].items():
        component = plants.pop(controller["component"])
        study["controllers"][name] = {"type": component["source"], "loop": controller["loop"]}
        setpoints = study["loops"][controller["loop"]].get("setpoints", {})
        for variable, signal in setpoints.items():
            if not isinstance(signal, dict):
                setpoints[variable] = component["parameters"].get(f"setpoint.{variable}", signal)
    for signals in (
        study["inputs"],
        *(loop.get("setpoints", {}) for loop in study["loops"].values()),
    ):
        for signal in signals.values():
            if isinstance(signal, dict) and "file" in signal:
                signal["file"] = source_of(signal["file"])
