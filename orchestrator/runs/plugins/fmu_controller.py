"""An FMU as a controller: `type = "controller.fmu"`."""

from collections.abc import Mapping
from ctypes import c_double
from math import ceil
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from orchestrator.errors import InputError, located, suggest
from orchestrator.fmi import Fmu, Instance, Interface, conversion
from orchestrator.plugin import Controller, Sample, Task
from orchestrator.runs.building.catalog import open_compiling

SETPOINT = "setpoint."
STATUS = "solver_status"


class FmuController(Controller):
    """Each sample sets the FMU's inputs, steps it by one period and takes its outputs as moves.

    A port with a name of the study's needs no entry in `ports`, which maps the others.
    """

    path: ClassVar[Path]
    fmu: Fmu

    def __init__(
        self,
        task: Task,
        *,
        ports: dict[str, Any] | None = None,
        parameters: dict[str, Any] | None = None,
        interface: Interface | None = None,
    ) -> None:
        self._task, self._interface = task, interface
        values = _dotted(parameters or {})
        with located("parameters"):
            self.fmu = self.fmu.resized(values)
        with located("ports"):
            wires = _wires(self.fmu, task, _dotted(ports or {}))
        inputs = [name for name, port in self.fmu.ports.items() if port.causality == "input"]
        self._starts = {name: values.pop(name) for name in inputs if name in values}
        with located("parameters"):
            self.fmu.check_values(values)
        self._parameters = values
        self._inputs = [name for name in inputs if name in wires]
        firsts = {name: self.fmu.ports[name].alias_of or name for name in inputs}
        given = {firsts[name] for name in (*self._inputs, *self._starts)}
        if idle := [name for name in dict.fromkeys(firsts.values()) if name not in given]:
            self.warn(f"nothing drives these inputs of {self.path.name}: {', '.join(idle)}.")
        by_actuator = {signal: port for port, signal in wires.items() if port not in inputs}
        self._outputs = [by_actuator[name] for name in task.actuate]
        self._outputs += [STATUS] * (STATUS in self.fmu.ports)
        signals = [*task.measure, *(SETPOINT + name for name in task.measure), *task.actuate]
        self._picks = np.array([signals.index(wires[name]) for name in self._inputs], dtype=int)
        with located("ports"):
            self._into = self._scales(self._inputs, wires, inward=True)
            self._out_of = self._scales(self._outputs[: len(task.actuate)], wires, inward=False)
        self._written = (c_double * len(self._inputs))()
        self._read = (c_double * len(self._outputs))()
        self._time = c_double()
        self._instance: Instance | None = None

    def step(self, sample: Sample) -> list[float]:
        signals = np.concatenate([sample.y, sample.setpoint, sample.u])[self._picks]
        self._written[:] = (self._into[0] * signals + self._into[1]).tolist()
        self._time.value = sample.time
        instance = self._instance or self._start(sample.time)
        for call in self._calls:
            if status := call():
                instance.check(status)
        for warning in instance.warnings:
            self.warn(warning)
        count = len(self._task.actuate)
        if any(self._read[count:]):
            self.flag_failure(f"{self.path.name} reports it")
        return (self._out_of[0] * self._read[:count] + self._out_of[1]).tolist()

    def close(self) -> None:
        if self._instance is not None:
            self._instance.close()

    def _start(self, time: float) -> Instance:
        """Start at the first sample, so that the FMU initialises with real measurements."""
        period = self._task.period
        self._instance = instance = self.fmu.start(
            start_time=time,
            parameters=self._parameters,
            inputs=self._starts | dict(zip(self._inputs, self._written, strict=True)),
            interface=self._interface,
            step=period,
            # Its last step is a whole one. Rounding must not carry that past the stop time.
            stop_time=time + (ceil((self._task.stop_time - time) / period - 1e-9) + 1) * period,
        )
        instance.finish_initialisation()
        self._calls = [instance.writer(self._inputs, self._written)] if self._inputs else []
        self._calls.append(instance.stepper(self._time, c_double(self._task.period)))
        self._calls.append(instance.reader(self._outputs, self._read))
        return instance

    def _scales(self, ports: list[str], wires: Mapping[str, str], *, inward: bool) -> np.ndarray:
        """Return the factors and the offsets between the study's units and the FMU's."""
        scales = []
        for name in ports:
            ours = self._task.units[wires[name].removeprefix(SETPOINT)]
            theirs = self.fmu.ports[name].unit
            with located(name):
                pair = (ours, theirs, None, self.fmu) if inward else (theirs, ours, self.fmu, None)
                scales.append(conversion(*pair, difference=self.fmu.ports[name].difference))
        return np.reshape(scales, (len(ports), 2)).T


def controller_class(path: Path) -> type[FmuController]:
    """Return the controller that runs the FMU in a file."""
    return type(path.name, (FmuController,), {"path": path, "fmu": open_compiling(path)})


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _wires(fmu: Fmu, task: Task, table: Mapping[str, Any]) -> dict[str, str]:
    """Return the study's signal for each port that has one."""
    given = [*task.measure, *(SETPOINT + name for name in task.controlled), *task.actuate]
    allowed = {"input": given, "output": list(task.actuate)}
    ports = {
        name: allowed[it.causality] for name, it in fmu.ports.items() if it.causality in allowed
    }
    wires = {}
    for port, signal in table.items():
        if port not in ports and str(signal) in ports:  # written the other way round
            port, signal = signal, port
        if port not in ports:
            raise InputError(f'the FMU has no input or output "{port}".', fix=suggest(port, ports))
        if signal not in ports[port]:
            raise InputError(
                f'the FMU\'s {fmu.ports[port].causality} "{port}" cannot be wired to "{signal}".',
                fix=suggest(str(signal), ports[port]),
            )
        wires[port] = signal
    wires = {name: name for name in ports if name in ports[name]} | wires
    moved = [signal for port, signal in wires.items() if fmu.ports[port].causality == "output"]
    for name in task.actuate:
        if moved.count(name) != 1:
            outputs = ", ".join(port for port in ports if fmu.ports[port].causality == "output")
            raise InputError(
                f'"{name}" needs one of the FMU\'s outputs, and has {moved.count(name)}.',
                fix=f'Write ports = {{ "PORT" = "{name}" }}. The outputs are: {outputs}.',
            )
    return wires
