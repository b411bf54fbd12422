"""FMUs that bring their own solver."""

from ctypes import byref, c_bool, c_double
from math import isclose

from orchestrator.fmi.binding.component import Call, Component
from orchestrator.fmi.binding.fmi2 import Component2
from orchestrator.fmi.binding.log import DISCARD, WARNING
from orchestrator.fmi.instances.eventful import Eventful
from orchestrator.fmi.instances.running import MAX_EVENTS_PER_STEP, STOPPED, Running, resolution


def kind(component: Component) -> type[Running]:
    """Return the class that runs an FMU's co-simulation."""
    if isinstance(component, Component2):
        return CoSimulation2
    return EventfulCoSimulation3 if component.event_mode else CoSimulation3


def _watched(advance: Call, step: c_double, component: Component) -> Call:
    """Return the call, with a warning added if the step changes and the FMU wants it fixed."""
    about = component.description
    if about.variable_step:
        return advance
    first = 0.0

    def watched() -> int:
        nonlocal first
        if step.value != first:
            first = first or step.value
            if not isclose(step.value, first, rel_tol=1e-6):
                component.log.warn(
                    f"{about.name} wants all steps equal, and got one of {step.value:.6g} after "
                    f"{first:.6g}: the row that follows may be wrong."
                )
        return advance()

    return watched


class CoSimulation2(Running):
    """FMI 2 co-simulation. A step is one bare call."""

    _step: tuple[c_double, c_double] | None = None

    def stepper(self, time: c_double, step: c_double) -> Call:
        self._step = time, step
        advance = self._component.bind("DoStep", time, step, 1)
        return self._owned(_watched(advance, step, self._component))

    def check(self, status: int) -> None:
        if status == DISCARD and self._step and isinstance(self._component, Component2):
            time, step = self._step
            if (stopped := self._component.stopped_at(time.value + step.value)) is not None:
                self._time, status = stopped, STOPPED
        super().check(status)


class _Outcome:
    """What an FMI 3 step reports besides its status."""

    def __init__(self) -> None:
        self.event, self.terminate, self.early = c_bool(), c_bool(), c_bool()
        self.reached = c_double()

    def bind(self, component: Component, time: c_double, step: c_double) -> Call:
        results = (*map(byref, (self.event, self.terminate, self.early)), byref(self.reached))
        return component.bind("DoStep", time, step, 1, *results)


class CoSimulation3(Running):
    """FMI 3 co-simulation of an FMU that handles its own events."""

    def stepper(self, time: c_double, step: c_double) -> Call:
        outcome = _Outcome()
        do_step = outcome.bind(self._component, time, step)
        terminate, early = outcome.terminate, outcome.early

        def advance() -> int:
            status = do_step()
            if terminate and status <= DISCARD:
                self._time = outcome.reached.value
                return STOPPED
            if early and status <= WARNING:
                raise self._component.failure("returned early from a step, without leave to")
            return status

        return _watched(advance, step, self._component)


class EventfulCoSimulation3(Eventful):
    """FMI 3 co-simulation with event mode, in which outputs follow inputs at the same instant."""

    def stepper(self, time: c_double, step: c_double) -> Call:
        outcome, start, length = _Outcome(), c_double(), c_double()
        do_step = outcome.bind(self._component, start, length)

        def advance() -> int:
            if self._in_event:
                self._close_event()
            start.value, length.value = time.value, step.value
            end = time.value + step.value
            for _ in range(MAX_EVENTS_PER_STEP):
                if self._stopped:
                    return STOPPED
                if self._next_event < end - resolution(end) and self._next_event > start.value:
                    length.value = self._next_event - start.value
                self._take_step(do_step, outcome, start.value + length.value)
                if self._time >= end - resolution(end):
                    return STOPPED if self._stopped else 0
                start.value, length.value = self._time, end - self._time
            raise self._chattering()

        return _watched(advance, step, self._component)

    def _take_step(self, do_step: Call, outcome: _Outcome, target: float) -> None:
        status = do_step()
        self._stopped = bool(outcome.terminate) and status <= DISCARD
        if status and not self._stopped:
            self._component.check(status)
        self._time = outcome.reached.value if outcome.early or self._stopped else target
        due = self._next_event <= self._time + resolution(self._time)
        if (outcome.event or due) and not self._stopped:
            self._open_event()
            self._close_event()

    def _resume(self) -> None:
        self._component.call("EnterStepMode")
