"""FMUs that bring only their equations: model exchange, with time, state and step events."""

from ctypes import c_double
from math import inf
from typing import Any

from orchestrator.fmi.binding.component import Call, Experiment
from orchestrator.fmi.binding.loading import Lease
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances.eventful import Eventful
from orchestrator.fmi.instances.integration import Continuous, Integrator
from orchestrator.fmi.instances.running import MAX_EVENTS_PER_STEP, STOPPED, resolution

_LOOKS_PER_STEP = 16
"""An indicator that crosses zero and returns within one solver step is missed, so those are cut."""


class ModelExchange(Eventful):
    """An FMU integrated by CVODE, which starts afresh after each event and each change of input."""

    def __init__(self, lease: Lease, description: Description, experiment: Experiment) -> None:
        super().__init__(lease, description, experiment)
        assert experiment.tolerance is not None
        self.model = Continuous(self._component, description)
        self._integrator = Integrator(self.model, description, experiment.tolerance)
        self._stop = inf if experiment.stop is None else experiment.stop
        self.seconds = experiment.seconds
        self._restart = True
        self._step_length = 0.0

    def finish_initialisation(self) -> None:
        super().finish_initialisation()
        self.model.identify_states()
        if self._description.by_openmodelica:  # older ones are still at time 0
            self._set_time()

    def save(self) -> Any:
        state = super().save(), self._step_length
        self._restart = True  # CVODE's history cannot be saved, so both futures go without it
        return state

    def restore(self, state: Any) -> None:
        super().restore(state[0])
        self._limit_step(state[1])
        self._integrator.forget()
        self._restart = True
        self._set_time()

    def close(self) -> None:
        self._integrator.close()
        super().close()

    def raise_event(self) -> None:
        """Let the FMU bring its relations and discrete states up to date."""
        if not self._in_event:
            self._open_event()
        self._close_event()

    def _stepper(self, time: c_double, step: c_double) -> Call:
        def advance() -> int:
            if step.value > self._step_length * 1.01:
                self._limit_step(step.value)
            return self._advance(time.value + step.value, step.value)

        return advance

    def _limit_step(self, length: float) -> None:
        self._step_length = length
        longest = max(length / _LOOKS_PER_STEP, self._description.output_interval)
        self._integrator.limit_step(longest)

    def _advance(self, end: float, length: float) -> int:
        if self._in_event:
            self._close_event()
        # A time event this near belongs to the sample: FMUs add up their periods, and so drift.
        slack = resolution(end) + min(1e-11 * abs(end), 1e-6 * length)
        for _ in range(MAX_EVENTS_PER_STEP):
            if self._stopped:
                return STOPPED
            timed = self._next_event <= min(end + slack, self._stop)
            if not timed and self._time >= end - resolution(end):
                return 0
            target = self._next_event if timed else end
            event = self._move_to(target)
            self._stopped = bool(self._integrator.terminate)
            if (event or timed) and not self._stopped:
                if self._waits_for_inputs(end):
                    return 0
                self.raise_event()
        raise self._chattering()

    def _move_to(self, target: float) -> bool:
        """Go to a time, or to an event before it. Return whether there is an event."""
        if target - self._time <= resolution(target):
            self._time = max(self._time, target)
            return self._integrator.jump(self._time)
        if self._restart:
            self._restart = False
            self._integrator.restart(self._time)
        event = self._integrator.advance(target)
        self._time = self.model.time.value
        return event

    def _resume(self) -> None:
        self._component.call("EnterContinuousTimeMode")
        self._restart = True
        self._set_time()  # which makes OpenModelica's FMUs compute their outputs anew

    def _set_time(self) -> None:
        self.model.time.value = self._time
        self._component.check(self.model.set_time())
