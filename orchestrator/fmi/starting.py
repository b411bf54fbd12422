"""An FMU that is ready to run: it chooses the interface and starts instances."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import isfinite
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fmi import cosimulation, loading, values
from orchestrator.fmi.description import Description
from orchestrator.fmi.interface import Instance, Interface, Port, Unit, Value

EXCHANGE_TOLERANCE = 1e-8
CO_SIMULATION_TOLERANCE = 1e-6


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
        if tolerance is not None and not (isfinite(tolerance) and 0 < tolerance < 1):
            raise InputError(f"the tolerance must lie between 0 and 1, not {tolerance}.")
        description = values.structure(self.description, parameters)
        settings = values.settings(description, parameters)
        interface = interface or next(iter(self.binaries))
        lease = loading.lease(description, interface, self.binaries[interface], self.folder)
        kind: Any = cosimulation.CoSimulation2
        if description.version == 3:
            kind = (
                cosimulation.EventfulCoSimulation3
                if description.has_event_mode
                else cosimulation.CoSimulation3
            )
        instance = kind(lease, description, start_time)
        try:
            held = [
                (description.element(n), values.scalar(description.element(n), v))
                for n, v in inputs.items()
            ]
            instance.begin(settings, held, tolerance)
        except BaseException:
            instance.close()
            raise
        return instance
