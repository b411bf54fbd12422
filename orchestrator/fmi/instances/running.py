"""What a running FMU does in the same way on both interfaces: start, events, failure and end."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from ctypes import Array, c_double
from math import inf, isclose, ulp
from typing import Any

from orchestrator.errors import InputError
from orchestrator.fmi.binding import transfers
from orchestrator.fmi.binding.component import Call, Experiment, Update
from orchestrator.fmi.binding.loading import Lease
from orchestrator.fmi.binding.log import FATAL
from orchestrator.fmi.binding.states import States
from orchestrator.fmi.description import Description, Element
from orchestrator.fmi.interface import BareCalls, Stopped
from orchestrator.fmi.values import Setting

MAX_EVENT_ROUNDS = 1000
MAX_EVENTS_PER_STEP = 100_000

STOPPED = -100
"""The status of a step in which the FMU asked to end the simulation."""


def resolution(time: float) -> float:
    """Return how far apart two times near this one may be, and still differ only by rounding."""
    return 1e-14 * abs(time) + 1e-100


def _step_until(time: float, step: float, stop: float) -> float:
    """Return the step, less whatever rounding would carry `time + step` past the stop time."""
    while stop < time + step <= stop + resolution(stop):
        step -= ulp(max(abs(stop), step))
    return step


class Running(ABC):
    """The base of both kinds of instance. Within it, times are in the FMU's own unit."""

    divisible = True

    def __init__(self, lease: Lease, description: Description, experiment: Experiment) -> None:
        self._experiment = experiment
        self._component = lease.component
        self._description = description
        self._time = experiment.start
        self._states: States | None = None
        self._first_inputs: dict[str, Any] = {}
        self._settings: Sequence[Setting] = ()
        self._initialised = False
        self._stopped = False
        self._next_event = inf
        self._update: Callable[[], Update] | None = None
        self._lease = lease
        self._abandon = weakref.finalize(self, lease.end, initialised=False)
        self._abandon.atexit = False
        self.interface = lease.component.interface
        self.can_save = self.interface in description.saving
        self.warnings = lease.component.log.warnings

    def begin(self, parameters: Sequence[Setting], inputs: Sequence[Setting]) -> None:
        """Set the values, and enter initialisation mode."""
        component = self._component
        given = [each for each in parameters if each[0].port.causality == "input"]
        self._settings = [each for each in parameters if each[0].port.causality != "input"]
        if structural := [each for each in self._settings if each[0].variable.structural]:
            component.call("EnterConfigurationMode")
            transfers.assign(component, structural)
            component.call("ExitConfigurationMode")
        others = [each for each in self._settings if not each[0].variable.structural]
        component.enter_initialisation(
            self._experiment, lambda: transfers.assign(component, others)
        )
        self._first_inputs = {element.port.name: value for element, value in (*given, *inputs)}
        transfers.assign(component, [*given, *inputs])
        if self._description.version == 3:  # where the set-up comes after the values
            self._set_again([each for each in others if each[0].port.causality == "parameter"])

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Call:
        """Return a call that copies the variables' values into the buffer."""
        return self._owned(transfers.reader(self._component, self._numeric(names), into))

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Call:
        """Return a call that sets the inputs from the buffer."""
        return self._owned(transfers.writer(self._component, self._numeric(names), out_of))

    def stepper(self, time: c_double, step: c_double) -> Call:
        """Return a call that advances the FMU from `time.value` by `step.value` seconds."""
        seconds = self._experiment.seconds
        if seconds == 1:
            return self._owned(self._stepper(time, step))
        own_time, own_step, stop = c_double(), c_double(), self._experiment.stop
        advance = self._stepper(own_time, own_step)

        def advance_in_own_unit() -> int:
            own_time.value, own_step.value = time.value / seconds, step.value / seconds
            if stop is not None:
                own_step.value = _step_until(own_time.value, own_step.value, stop)
            return advance()

        return advance_in_own_unit

    def bare_calls(
        self, inputs: Sequence[str], outputs: Sequence[str], varying: Sequence[str]
    ) -> BareCalls | None:
        """Return the FMU's own functions, if one set, get and step a sample will do for it."""
        return None

    def save(self) -> Any:
        """Return the present state."""
        self._states = self._states or States(self._component)
        return self._states.save(), self._time, self._stopped, self._next_event

    def restore(self, state: Any) -> None:
        """Go to a state that this instance has saved."""
        assert self._states is not None
        saved, self._time, self._stopped, self._next_event = state
        self._states.restore(saved)

    def finish_initialisation(self) -> None:
        """Leave initialisation mode, and refuse any value that the FMU has not kept."""
        self._component.call("ExitInitializationMode")
        self._initialised = True
        kept = transfers.fetch(self._component, [element for element, _ in self._settings])
        for (element, value), found in zip(self._settings, kept, strict=True):
            if element.port.name in self._first_inputs:  # a tunable parameter that is driven
                continue
            guess = element.variable.initial == "approx" and not element.port.state
            if guess or element.variable.variability == "discrete" or _same(value, found):
                continue
            cause = (
                f'{self._description.name} ignores the value {value!r} for "'
                f'{element.port.name}": after initialisation it is {found!r}.'
            )
            if not element.variable.shape:
                fix = "Set the parameter that it is calculated from, or change the model."
                raise InputError(cause, fix=fix)
            self._component.log.warn(f"{cause} Or else it reads the array back in another order.")

    def check(self, status: int) -> None:
        """Raise a RunError with the FMU's log, unless the status is only a warning."""
        if status == STOPPED:
            time = self._time * self._experiment.seconds
            stop = Stopped(
                f"the FMU {self._description.name} ended the simulation at t = {time:.10g}.",
                fix=str(self._component.log),
            )
            stop.time = time
            raise stop
        self._component.check(status)

    def close(self) -> None:
        """Release the instance. It is safe to call twice, and after a failure."""
        if self._abandon.detach():
            if self._states and self._component.worst < FATAL:
                self._states.close()
            self._lease.end(initialised=self._initialised)

    @abstractmethod
    def _stepper(self, time: c_double, step: c_double) -> Call:
        """Return a call that takes one communication step."""

    def _set_again(self, parameters: Sequence[Setting]) -> None:
        kept = transfers.fetch(self._component, [element for element, _ in parameters])
        lost = [each for each, now in zip(parameters, kept, strict=True) if not _same(each[1], now)]
        transfers.assign(self._component, lost)

    def _numeric(self, names: Sequence[str]) -> list[Element]:
        elements = [self._description.element(name) for name in names]
        for element in elements:
            if element.port.type == "String":
                raise InputError(
                    f'"{element.port.name}" is text, and only numbers pass between samples.',
                    fix="Text can be set under `parameters`.",
                )
        return elements

    def _owned(self, call: Any) -> Call:
        """Make a call keep this instance alive, so that its binary is not unloaded under it."""
        if call is not int:
            call.owner = self
        return call

    def _iterate_event(self) -> None:
        """In event mode, update the discrete states until they rest."""
        self._update = self._update or self._component.updater()
        for _ in range(MAX_EVENT_ROUNDS):
            update = self._update()
            self._next_event = inf if update.next_time is None else update.next_time
            self._stopped = bool(update.terminate)
            if update.terminate or not update.again:
                return
        raise self._component.failure(
            f"does not come to rest at the event at t = {self._time:.10g}, "
            f"in {MAX_EVENT_ROUNDS:,} rounds"
        )

    def _chattering(self) -> Exception:
        return self._component.failure(
            f"chatters near t = {self._time:.10g}: it has over {MAX_EVENTS_PER_STEP:,} events in "
            "one step. Give its switches some hysteresis"
        )


def _same(given: Any, found: Any) -> bool:
    if isinstance(given, float) and found is not None:
        return isclose(given, found, rel_tol=1e-6, abs_tol=1e-30)  # it may be single precision
    return found is None or found == given or (given == 1 and found == -1)
