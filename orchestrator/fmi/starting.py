"""An FMU that is ready to run, and how an instance of it is started."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from math import ulp
from pathlib import Path
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fmi import choices, hosting, values
from orchestrator.fmi.binding import loading
from orchestrator.fmi.binding.component import Experiment
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances import cosimulation, trials
from orchestrator.fmi.instances.equations import FmuEquations
from orchestrator.fmi.instances.exchange import ModelExchange
from orchestrator.fmi.instances.trials import Habits
from orchestrator.fmi.interface import Equations, Instance, Interface, Port, Unit, Value

_TRIAL_STEP = 1e-6
"""The share of the communication step that a trial step takes."""

_habits: dict[Path, Habits] = {}


@dataclass(frozen=True, eq=False)
class UnpackedFmu:
    """Plain data, so that it pickles. Its binary is loaded only by `start`."""

    description: Description
    folder: Path
    binaries: Mapping[Interface, Path]
    structure: Mapping[str, Value] = field(default_factory=dict)
    """The structural parameters that `description` has been sized by."""

    @property
    def name(self) -> str:
        return self.description.name

    @property
    def ports(self) -> Mapping[str, Port]:
        return self.description.ports

    @property
    def units(self) -> Mapping[str, Unit]:
        return self.description.units

    @property
    def has_events(self) -> bool:
        return self.description.has_events

    def resized(self, parameters: Mapping[str, Value]) -> "UnpackedFmu":
        description = values.structure(self.description, parameters)
        if description is self.description:
            return self
        structure = {**self.structure, **values.structural(description, parameters)}
        return replace(self, description=description, structure=structure)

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
        stop_time: float | None = None,
    ) -> Instance:
        description = self.description
        plain = Launch(self, "co-simulation", start_time, stop_time, step)
        habits = partial(self._habits, plain)
        interface = interface or choices.interface(description, self.binaries, step, habits)
        if interface not in choices.usable(description, self.binaries):
            other = choices.usable(description, self.binaries)[0]
            raise InputError(
                f"{self.name} does not offer {interface}.",
                fix=f'Leave `interface` out, or set it to "{other}".',
            )
        launch = replace(
            plain, interface=interface, parameters=parameters, inputs=inputs, tolerance=tolerance
        )
        if interface == "co-simulation" and not description.by_zoh:  # whose calls take any order
            # Event mode only where it is needed: some FMUs act late after an event in it.
            event_mode = bool(habits().late or description.input_clocks)
            launch = replace(launch, habits=habits(), event_mode=event_mode)
        instance = launch.apart() if hosting.needs_process(description) else launch.here()
        cautions = choices.cautions(description, interface, start_time, step, self.folder)
        instance.warnings.extend(cautions)
        return instance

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
        launch = Launch(self, "model-exchange", start_time, parameters=parameters, inputs=inputs)
        make = partial(FmuEquations, launch.here, list(inputs), outputs)
        return hosting.HostedEquations(make) if hosting.needs_process(self.description) else make()

    def _habits(self, plain: "Launch") -> Habits:
        """Return the habits of the co-simulation. A process tries it once."""
        about, binary = self.description, self.binaries["co-simulation"]
        if about.by_zoh or about.by_openmodelica or about.needs_tool:
            return Habits()  # the first two are known, and a tool is too costly to start twice
        if about.input_clocks and about.has_event_mode:
            return Habits()  # it runs in event mode anyway
        if binary not in _habits:
            reference = replace(plain, event_mode=True) if about.has_event_mode else None
            if "model-exchange" in self.binaries:
                reference = replace(plain, interface="model-exchange")
            start = Launch.apart if hosting.is_exclusive(about) else Launch.here
            step = max(_TRIAL_STEP * (plain.step or 0), 1e4 * ulp(plain.start_time))
            divisible = plain.step and about.variable_step and not about.internal_step
            _habits[binary] = trials.habits(
                self.ports,
                partial(start, plain),
                partial(start, reference) if reference else None,
                (plain.start_time, step if divisible else 0),
            )
        return _habits[binary]


@dataclass(frozen=True)
class Launch:
    """All that starts an instance, in this process or another. Times are in seconds."""

    fmu: UnpackedFmu
    interface: Interface
    start_time: float
    stop_time: float | None = None
    step: float | None = None
    parameters: Mapping[str, Value] = field(default_factory=dict)
    inputs: Mapping[str, float] = field(default_factory=dict)
    tolerance: float | None = None
    habits: Habits | None = None
    event_mode: bool = False

    def apart(self) -> Instance:
        """Return an instance in initialisation mode, in a process of its own."""
        return hosting.HostedInstance(self.here)

    def here(self) -> Any:
        """Return an instance in initialisation mode."""
        fmu, interface = self.fmu, self.interface
        parameters = self.parameters or fmu.structure
        description = values.structure(fmu.description, parameters)
        settings = values.settings(description, parameters)
        held = values.inputs(description, self.inputs)
        experiment, binary = self._experiment(), fmu.binaries[interface]
        stepping = interface == "co-simulation"
        lease = loading.lease(description, interface, binary, fmu.folder, self.event_mode)
        if stepping:
            instance = cosimulation.instance(lease, description, experiment, self.habits)
        else:
            instance = ModelExchange(lease, description, experiment)
        try:
            instance.begin(settings, held)
        except BaseException:
            instance.close()
            raise
        return instance

    def _experiment(self) -> Experiment:
        description = self.fmu.description
        seconds = choices.seconds(description)
        return Experiment(
            self.start_time / seconds,
            None if self.stop_time is None else self.stop_time / seconds,
            choices.tolerance(description, self.interface, self.tolerance),
            self.step and self.step / seconds,
            seconds,
        )
