"""An FMU that is ready to run, and how an instance of it is started."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fmi import choices, values
from orchestrator.fmi.binding import loading
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances import cosimulation, feedthrough
from orchestrator.fmi.instances.equations import FmuEquations
from orchestrator.fmi.instances.exchange import ModelExchange
from orchestrator.fmi.interface import Equations, Instance, Interface, Port, Unit, Value

_behaviours: dict[Path, feedthrough.Behaviour] = {}


@dataclass(frozen=True, eq=False)
class UnpackedFmu:
    """Plain data, so that it pickles. Its binary is loaded only by `start`."""

    description: Description
    folder: Path
    binaries: Mapping[Interface, Path]

    @property
    def name(self) -> str:
        return self.description.name

    @property
    def ports(self) -> Mapping[str, Port]:
        return self.description.ports

    @property
    def units(self) -> Mapping[str, Unit]:
        return self.description.units

    def resized(self, parameters: Mapping[str, Value]) -> "UnpackedFmu":
        description = values.structure(self.description, parameters)
        return self if description is self.description else replace(self, description=description)

    def check_values(self, parameters: Mapping[str, Value]) -> None:
        values.settings(values.structure(self.description, parameters), parameters)

    def start(
        self,
        *,
        start_time: float,
        parameters: Mapping[str, Value],
        inputs: Mapping[str, float],
        tolerance: float | None = None,
        interface: Interface | None = None,
        step: float | None = None,
    ) -> Instance:
        description = self.description
        interface = interface or choices.interface(
            description, self.binaries, step, self._behaviour
        )
        if interface not in self.binaries:
            raise InputError(
                f"{self.name} does not offer {interface}.",
                fix=f'Leave `interface` out, or set it to "{next(iter(self.binaries))}".',
            )
        behaviour = self._behaviour() if interface == "co-simulation" else "follows"
        instance = self._start(interface, start_time, parameters, inputs, tolerance)
        instance.warnings += choices.cautions(
            description, interface, start_time, step, behaviour, self.folder
        )
        return feedthrough.Deferring(instance) if behaviour == "objects" else instance

    def equations(
        self,
        *,
        start_time: float,
        parameters: Mapping[str, Value],
        inputs: Mapping[str, float],
        outputs: Sequence[str],
    ) -> Equations | None:
        if "model-exchange" not in self.binaries:
            return None
        start = partial(self._start, "model-exchange", start_time, parameters, inputs)
        return FmuEquations(start, list(inputs), outputs)

    def _start(
        self,
        interface: Interface,
        start_time: float,
        parameters: Mapping[str, Value],
        inputs: Mapping[str, float],
        tolerance: float | None = None,
    ) -> Any:
        description = values.structure(self.description, parameters)
        settings = values.settings(description, parameters)
        held = values.inputs(description, inputs)
        tolerance = choices.tolerance(description, interface, tolerance)
        lease = loading.lease(description, interface, self.binaries[interface], self.folder)
        stepping = interface == "co-simulation"
        kind = cosimulation.kind(lease.component) if stepping else ModelExchange
        instance = kind(lease, description, start_time, tolerance)
        try:
            instance.begin(settings, held)
        except BaseException:
            instance.close()
            raise
        return instance

    def _behaviour(self) -> feedthrough.Behaviour:
        """Return what the co-simulation does on a read after a write. A process tries it once."""
        about, binary = self.description, self.binaries["co-simulation"]
        if about.by_zoh or about.by_openmodelica or about.needs_tool:
            return "follows"  # the first two are known to, and a tool is too costly to start twice
        if binary not in _behaviours:
            starts = {each: partial(self._start, each, 0.0, {}, {}) for each in self.binaries}
            _behaviours[binary] = feedthrough.behaviour(
                self.ports, starts["co-simulation"], starts.get("model-exchange")
            )
        return _behaviours[binary]
