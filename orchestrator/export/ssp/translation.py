"""Turns a package's structure into the tables of a study."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from orchestrator.errors import InputError, located
from orchestrator.export.ssp.bindings import NamedUnit
from orchestrator.export.ssp.names import IMPLEMENTATIONS
from orchestrator.export.ssp.package import Transform, number
from orchestrator.export.ssp.structure import End, Structure, full_name
from orchestrator.fmi import Port, Value, conversion
from orchestrator.fmi.values import is_settable, settings

Scale = tuple[float, float]

_STEP_ATTRIBUTES = ("baseStepSize", "stepSize", "maximumStepSize")  # libcosim's and OMSimulator's
_DEFAULT_STEPS = 500


class Translation:
    """Each component becomes a plant. `warn` is told of whatever is left out or made up."""

    def __init__(self, structure: Structure, warn: Callable[[str], None]) -> None:
        self._structure, self._warn = structure, warn
        self.names: dict[str, str] = {}
        for component in structure.components:
            name = re.sub(r"[^\w-]", "_", component).lstrip("-")[-90:] or "plant"
            taken = name in self.names.values()
            self.names[component] = f"{name}_{len(self.names) + 1}" if taken else name

    def simulation(self) -> dict[str, float]:
        """Return the time span and the step."""
        root = self._structure.root
        given = {
            key: text for it in root.findall("{*}DefaultExperiment") for key, text in it.items()
        }
        start = number(given.get("startTime", "0"))
        if "stopTime" not in given:
            self._warn(f"the package has no stop time; the study stops at {start + 1:g}.")
        stop = number(given["stopTime"]) if "stopTime" in given else start + 1
        steps = [
            number(element.attrib[key])
            for element in root.iterfind(".//{*}Annotation//*")
            for key in _STEP_ATTRIBUTES
            if key in element.attrib
        ]
        step = min((each for each in steps if each > 0), default=None)
        if step is None:
            step = (stop - start) / _DEFAULT_STEPS
            self._warn(f"the package has no step, so it is {step:g}. Is that fine enough?")
        return {"start_time": start, "stop_time": stop, "step": step}

    def plants(self, source_of: Callable[[Any], str], step: float) -> dict[str, dict[str, Any]]:
        """Return the plants. Their `parameters` hold the start values of inputs too."""
        values, interfaces = self._values(), {ssp: ours for ours, ssp in IMPLEMENTATIONS.items()}
        plants: dict[str, dict[str, Any]] = {}
        for name, component in self._structure.components.items():
            plant = plants[self.names[name]] = {"source": source_of(component.file)}
            if component.implementation in interfaces:
                plant["interface"] = interfaces[component.implementation]
            if component.step and (stride := int(component.step / step + 1e-9)) > 1:
                plant["step"] = stride * step  # as libcosim rounds it
            plant["parameters"] = {end[1]: value for end, value in values.items() if end[0] == name}
        return plants

    def connections(self) -> dict[str, Any]:
        """Return input = output, with a factor and offset where units alone do not say it."""
        structure, found = self._structure, {}
        for target in (end for end in structure.drivers if end[0] in structure.components):
            chain = list(structure.upstream(target))[::-1]
            source, into = structure.port(chain[0]), structure.port(target)
            if source is None or into is None:
                continue
            with located(f"the connection to {full_name(target)}"):
                if into.causality != "input":
                    raise InputError("it sets a parameter from an FMU.", fix="Bind a value to it.")
                scale = self._along(chain, structure.unit(chain[0]))
            entry: Any = self._named(chain[0])
            if scale != self._automatic(source, into, chain[0], target):
                entry = {"source": entry, "factor": scale[0], "offset": scale[1]}
            found[self._named(target)] = entry
        return found

    def _named(self, end: End) -> str:
        return f"{self.names[end[0]]}.{end[1]}"

    def _automatic(self, source: Port, target: Port, *ends: End) -> Scale | None:
        fmus: Any = (self._structure.components[end[0]].description for end in ends)
        with suppress(InputError):
            difference = source.difference or target.difference
            return conversion(source.unit, target.unit, *fmus, difference=difference)
        return None

    def _along(self, chain: list[End], unit: NamedUnit) -> Scale:
        """Return what the connections make of a value that has `unit` at the chain's first end."""
        structure, scale = self._structure, (1.0, 0.0)
        difference = any(port.difference for port in map(structure.port, chain) if port)
        for _, end in pairwise(chain):
            hop = self._hop(unit, structure.unit(end), structure.drivers[end][1], difference)
            scale, unit = (
                (hop[0] * scale[0], hop[0] * scale[1] + hop[1]),
                structure.unit(end) or unit,
            )
        return scale

    def _hop(
        self, source: NamedUnit, target: NamedUnit, transform: Transform, difference: bool
    ) -> Scale:
        factor, offset = 1.0, 0.0
        if transform.converts_units:
            definitions: Any = source, target
            factor, offset = conversion(
                source.name, target.name, *definitions, difference=difference
            )
        return transform.factor * factor, transform.factor * offset + transform.offset

    def _values(self) -> dict[End, Value]:
        structure, values = self._structure, {}
        self._spell_out_arrays()
        ends = [end for end in structure.drivers if end[0] in structure.components]
        for name in structure.bindings.keys() - structure.system_connectors:
            if (end := self._variable(name)) is None:
                self._warn(f'"{name}" is bound to a value, but is no variable; it is left out.')
            ends += [end] if end else []
        for end in sorted(set(ends)):
            description = structure.components[end[0]].description
            with located(f"the value of {full_name(end)}"):
                if (value := self._value(end)) is None:
                    continue
                if not is_settable(description.element(end[1])):
                    self._warn(f"the value of {full_name(end)} is left out: the FMU calculates it.")
                    continue
                if description.ports[end[1]].causality != "input":
                    settings(description, {end[1]: value})
                values[end] = value
        return values

    def _spell_out_arrays(self) -> None:
        """Bind each element of an array that has a list of values."""
        bindings = self._structure.bindings
        for element, component in self._structure.components.items():
            for variable in (each for each in component.description.variables if each.shape):
                name = full_name((element, variable.port.name))
                if (bound := bindings.pop(name, None)) is None:
                    continue
                listed = np.ravel(bound.value).tolist()
                if len(listed) != variable.size:
                    raise InputError(
                        f"{name} has {variable.size} elements, and {len(listed)} values."
                    )
                for port, value in zip(variable.ports(), listed, strict=True):
                    bindings.setdefault(
                        full_name((element, port.name)), replace(bound, value=value)
                    )

    def _variable(self, name: str) -> End | None:
        for dot in re.finditer(r"\.", name):
            element, variable = name[: dot.start()], name[dot.end() :]
            component = self._structure.components.get(element)
            if component and variable in component.description.ports:
                return element, variable
        return None

    def _value(self, end: End) -> Value | None:
        """Return the value of the outermost bound connector that leads to a variable."""
        structure = self._structure
        chain = list(structure.upstream(end))[::-1]
        if chain[0][0] in structure.components:  # no value from outside: its own is its start
            chain = [end]
        while chain and full_name(chain[0]) not in structure.bindings:
            del chain[0]
        if not chain:
            return None
        bound, port = structure.bindings[full_name(chain[0])], structure.port(end)
        if isinstance(bound.value, str | bool | Sequence):
            return bound.value
        unit = structure.unit(chain[0])
        factor, offset = self._hop(
            bound.unit, unit, bound.transform, bool(port and port.difference)
        )
        scale = self._along(chain, unit or bound.unit)
        if (factor, offset, *scale) == (1, 0, 1, 0):
            return bound.value
        return scale[0] * (factor * bound.value + offset) + scale[1]
