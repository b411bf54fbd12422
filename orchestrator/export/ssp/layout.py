"""Lays out a study as components, wires and values, in a form that other tools can run.

libcosim reads no connector of the system itself and converts no units, and FMPy wants a wire on
every input connector. So every signal comes from a component, and every conversion is spelt out.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from orchestrator.compilers.platforms import Platform
from orchestrator.export.ssp.exposing import with_outputs
from orchestrator.export.ssp.glue import Glue, changes
from orchestrator.fmi import Port, Value, describe_fmu
from orchestrator.fmi.values import structure
from orchestrator.master import System
from orchestrator.master.row import setpoint_column
from orchestrator.master.system import local, owner, ties
from orchestrator.study import Signal, StudySpec


@dataclass
class Part:
    """An FMU of the package, and the values bound to it: by element, as SSP has no arrays."""

    file: Path
    values: dict[str, Value] = field(default_factory=dict)
    interface: str | None = None
    step: float | None = None
    """Its own step, if that is longer than the study's."""

    @cached_property
    def ports(self) -> Mapping[str, Port]:
        """The FMU's variables, with the sizes that its structural parameters give."""
        return structure(describe_fmu(self.file), self.values).ports


@dataclass(frozen=True)
class ControllerPart:
    """A loop's controller, exported."""

    name: str
    loop: str
    file: Path
    setpoints: Mapping[str, Signal]


class Wire(NamedTuple):
    """What drives an input."""

    source: str
    factor: float = 1.0
    offset: float = 0.0


class Layout:
    """Ends are written `component.variable`."""

    def __init__(
        self,
        spec: StudySpec,
        system: System,
        plants: Mapping[str, Part],
        controllers: Sequence[ControllerPart],
        target: tuple[int, Sequence[Platform]],
    ) -> None:
        """`target` is the FMI version and the platforms of the FMU of signals, if one is needed."""
        self._spec, self._system, self._glue = spec, system, Glue(system.grid)
        self.parts: dict[str, Part] = {}
        self.wires: dict[str, Wire] = {}
        self.varying: list[str] = []
        """The columns whose signals vary."""
        self.frozen: list[str] = []
        """Those of them that other tools see at their first values only."""
        self.indirect: list[str] = []
        """The connected inputs that no single wire from their source stands for."""
        self.plants = {name: self._add(name, part) for name, part in plants.items()}
        """The component of each plant."""
        self.controllers = {self._add(it.name, Part(it.file)): it for it in controllers}
        self.glue = self._free_name("signals")
        for target_name, terms in ties(system.links).items():
            self._connect(target_name, [Wire(self._end(it), *scale) for it, *scale in terms])
        for name, signal in system.signals.items():
            self._drive(self._end(name), signal, name, system.plant_of(name).stride)
        for component, controller in self.controllers.items():
            self._connect_setpoints(component, controller)
        for component, controller in self.controllers.items():
            self._connect_actuators(component, controller)
        for component, controller in self.controllers.items():
            self._connect_sensors(component, controller)
        if len(self._glue.variables) > 1:
            self.parts[self.glue] = Part(self._glue.build(*target))
        self._bypass_inputs()
        self._expose_sources()

    def _add(self, name: str, part: Part) -> str:
        component = self._free_name(name)
        self.parts[component] = part
        return component

    def _free_name(self, name: str) -> str:
        """Return a component's name: libcosim takes only identifiers."""
        name = re.sub(r"\W", "_", name, flags=re.ASCII)
        name = name if name[0].isalpha() else f"c{name}"
        while name in self.parts:
            name += "_"
        return name

    def _end(self, name: str) -> str:
        return f"{self.plants[owner(name)]}.{local(name)}"

    def _port(self, end: str) -> Port:
        return self.parts[owner(end)].ports[local(end)]

    def _connect(self, name: str, terms: Sequence[Wire]) -> None:
        end = self._end(name)
        # A connection of SSP has one source, of the same type, and scales only reals.
        ports = [self._port(term.source) for term in terms]
        plain = ports[0].type == "Real" or terms[0] == Wire(terms[0].source)
        if len(terms) == 1 and ports[0].type == self._port(end).type and plain:
            self.wires[end] = terms[0]
            self.indirect += [name] * (ports[0].causality in ("input", "parameter"))
        else:
            self.indirect.append(name)
            self._through_glue(end, terms)

    def _through_glue(self, end: str, terms: Sequence[Wire]) -> None:
        typed = [(self._port(term.source), term.factor, term.offset) for term in terms]
        for name, term in zip(self._glue.add_sum(end, self._port(end), typed), terms, strict=True):
            self.wires[f"{self.glue}.{name}"] = Wire(term.source)
        self.wires[end] = Wire(f"{self.glue}.{end}")

    def _drive(self, end: str, signal: Signal, column: str, stride: int = 1) -> None:
        grid, port = self._system.grid, self._port(end)
        first = float(signal.at(np.array([grid.start]))[0])
        if signal.noise or signal.levels is None or (signal.levels != first).any():
            self.varying.append(column)
            table = changes(signal, grid, stride, self._system.seed, column)
            if table is not None and port.causality == "input":
                self._glue.add_signal(column, port, *table)
                self.wires[end] = Wire(f"{self.glue}.{column}")
                return
            self.frozen.append(column)
        self.parts[owner(end)].values[local(end)] = first

    def _connect_setpoints(self, component: str, controller: ControllerPart) -> None:
        for name, signal in controller.setpoints.items():
            if f"setpoint.{name}" in self.parts[component].ports:
                column = setpoint_column(controller.loop, name)
                self._drive(f"{component}.setpoint.{name}", signal, column)

    def _connect_actuators(self, component: str, controller: ControllerPart) -> None:
        by_loop = {each.loop: name for name, each in self.controllers.items()}
        for name in self._spec.loops[controller.loop].actuate:
            inner = self._spec.driven_setpoint(name)
            end = f"{by_loop[inner[0]]}.setpoint.{inner[1]}" if inner else self._end(name)
            self._join(f"{component}.{name}", end)

    def _connect_sensors(self, component: str, controller: ControllerPart) -> None:
        loop = self._spec.loops[controller.loop]
        for name in (name for name in loop.measure if name not in loop.actuate):
            self._join(self._end(name), f"{component}.{name}")

    def _bypass_inputs(self) -> None:
        """An input or a parameter is no source in SSP, so take the wire or value that it has."""
        direct = dict(self.wires)
        for end, wire in direct.items():
            passed = {end}
            while wire.source in direct and wire.source not in passed:
                passed.add(wire.source)
                before = direct[wire.source]
                offset = wire.factor * before.offset + wire.offset
                wire = Wire(before.source, wire.factor * before.factor, offset)
            self.wires[end], port = wire, self._port(wire.source)
            if port.causality in ("input", "parameter"):
                value: Any = self.parts[owner(wire.source)].values.get(port.name, port.start or 0)
                value = dict(port.choices).get(value, value)
                self.parts[owner(end)].values[local(end)] = wire.factor * value + wire.offset
                del self.wires[end]

    def _expose_sources(self) -> None:
        """Change a file for all its uses alike: libcosim tells FMUs apart by their GUID alone."""
        inner: dict[Path, set[str]] = {}
        for source in (wire.source for wire in self.wires.values()):
            if self._port(source).causality == "local":
                inner.setdefault(self.parts[owner(source)].file, set()).add(local(source))
        for part in self.parts.values():
            if part.file in inner and describe_fmu(part.file).version == 2:
                part.file = with_outputs(part.file, inner[part.file])

    def _join(self, source: str, end: str) -> None:
        if self._port(source).type == self._port(end).type:
            self.wires[end] = Wire(source)
        else:
            self._through_glue(end, [Wire(source)])
