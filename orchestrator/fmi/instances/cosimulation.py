"""FMUs that bring their own solver."""

from abc import abstractmethod
from collections.abc import Sequence
from ctypes import Array, byref, c_bool, c_double, c_void_p, cast
from math import isclose, ulp
from typing import Any

from orchestrator.fmi.binding.component import Call, Component, Experiment
from orchestrator.fmi.binding.fmi2 import Component2
from orchestrator.fmi.binding.loading import Lease
from orchestrator.fmi.binding.log import DISCARD, WARNING
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances.eventful import Eventful
from orchestrator.fmi.instances.held_inputs import HeldInputs
from orchestrator.fmi.instances.running import MAX_EVENTS_PER_STEP, STOPPED, Running, resolution
from orchestrator.fmi.instances.trials import Habits
from orchestrator.fmi.interface import BareCalls


def instance(
    lease: Lease, description: Description, experiment: Experiment, habits: Habits | None
) -> Running:
    """Return a running co-simulation. With no `habits`, each call goes straight to the FMU."""
    if lease.component.event_mode and description.has_event_mode:
        return EventfulCoSimulation3(lease, description, experiment)
    kind = CoSimulation3 if description.version == 3 else CoSimulation2
    return kind(lease, description, experiment, habits)


class CoSimulation(Running):
    """Takes communication steps, and only equal ones if the FMU cannot vary them."""

    def __init__(self, lease: Lease, description: Description, experiment: Experiment) -> None:
        super().__init__(lease, description, experiment)
        self.divisible = description.variable_step and not description.internal_step

    def _stepper(self, time: c_double, step: c_double) -> Call:
        if self._description.variable_step:
            return self._do_step(time, step)
        length, usual = c_double(), self._experiment.step
        advance = self._do_step(time, length)

        def is_step(other: float) -> bool:
            return isclose(step.value, other, rel_tol=1e-6, abs_tol=8 * ulp(time.value))

        def advance_equally() -> int:
            if not length.value:
                length.value = usual if usual and is_step(usual) else step.value
            if step.value == length.value or is_step(length.value):
                return advance()
            self._time, seconds = time.value, self._experiment.seconds
            self._component.log.warn(
                f"{self._description.name} cannot vary its step of {length.value * seconds:.6g} s, "
                f"so it did not take the last {step.value * seconds:.6g} s. Make the run a whole "
                "number of its steps."
            )
            return STOPPED

        return advance_equally

    @property
    def _final(self) -> int:
        """The last argument of a step: "no return to before it" or, in FMI 1, "a new step"."""
        return int(not self.can_save)

    @abstractmethod
    def _do_step(self, time: c_double, step: c_double) -> Call:
        """Return a call that takes a step of any length."""


class Stepping(CoSimulation):
    """Co-simulation of an FMU that handles its own events. `HeldInputs` orders its calls."""

    def __init__(
        self, lease: Lease, description: Description, experiment: Experiment, habits: Habits | None
    ) -> None:
        super().__init__(lease, description, experiment)
        self._habits = habits
        self._inputs: list[HeldInputs] = []

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Call:
        get, habits = super().reader(names, into), self._habits
        ports = [self._description.ports[name] for name in names]
        if habits is None:
            return get
        feeding: dict[HeldInputs, tuple[int, ...]] = {}

        def read() -> int:
            for inputs in self._inputs:
                if inputs.wanted != inputs.given:
                    if inputs not in feeding:
                        feeding[inputs] = inputs.feeding(ports)
                    self._show(inputs, feeding[inputs], names)
            return get()

        return read

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Call:
        if self._habits is None:
            return super().writer(names, out_of)
        inputs = HeldInputs(self._component, self._numeric(names), self._first_inputs)
        self._inputs.append(inputs)
        count = len(names)

        def write() -> int:
            inputs.wanted = out_of[:count]
            if not self._initialised:
                inputs.start_with()
            return 0

        return write

    def save(self) -> Any:
        return super().save(), [inputs.save() for inputs in self._inputs]

    def restore(self, state: Any) -> None:
        super().restore(state[0])
        for inputs, saved in zip(self._inputs, state[1], strict=True):
            inputs.restore(saved)

    def _stepper(self, time: c_double, step: c_double) -> Call:
        do_step, held = super()._stepper(time, step), self._inputs
        if self._habits is None:
            return do_step

        def advance() -> int:
            for inputs in held:
                inputs.set_last()
            return do_step()

        return advance

    def _show(self, inputs: HeldInputs, feeding: tuple[int, ...], outputs: Sequence[str]) -> None:
        """Before a read, set the changed inputs that the outputs depend on."""
        assert self._habits is not None
        if not (changed := inputs.changed(feeding)):
            return
        if self._habits.sets_early:
            inputs.set_early(changed)
        if late := next(filter(self._habits.late.__contains__, outputs), None):
            self._component.log.warn(
                f"{self._description.name} shows the direct effect of an input on {late} one step "
                "late. Use a shorter step, or export it with model exchange."
            )


class CoSimulation2(Stepping):
    """FMI 1 and 2 co-simulation."""

    _step: tuple[c_double, c_double] | None = None

    def bare_calls(
        self, inputs: Sequence[str], outputs: Sequence[str], varying: Sequence[str]
    ) -> BareCalls | None:
        about, component, direct = self._description, self._component, self._habits is None
        given, read = ([about.element(name).variable for name in it] for it in (inputs, outputs))
        plain = about.version == 2 and about.variable_step and self._experiment.seconds == 1
        real = all(each.kind == "Real" for each in (*given, *read))
        fed = any(each.port.feedthrough.intersection(varying) for each in read)
        if not (plain and real) or any(each.port.tunable for each in given) or (fed and not direct):
            return None
        get, put, do_step = (
            cast(component.function(name), c_void_p).value
            for name in ("GetReal", "SetReal", "DoStep")
        )
        into, out_of = (tuple(each.reference for each in it) for it in (given, read))
        return BareCalls(component.address, get, put, do_step, into, out_of, self._final, direct)

    def check(self, status: int) -> None:
        if status == DISCARD and self._step and isinstance(self._component, Component2):
            time, step = self._step
            if (stopped := self._component.stopped_at(time.value + step.value)) is not None:
                self._time, status = stopped, STOPPED
        super().check(status)

    def _do_step(self, time: c_double, step: c_double) -> Call:
        self._step = time, step
        return self._component.bind("DoStep", time, step, self._final)


class _Outcome:
    """What an FMI 3 step reports besides its status."""

    def __init__(self) -> None:
        self.event, self.terminate, self.early = c_bool(), c_bool(), c_bool()
        self.reached = c_double()

    def bind(self, component: Component, time: c_double, step: c_double, final: int) -> Call:
        results = (*map(byref, (self.event, self.terminate, self.early)), byref(self.reached))
        return component.bind("DoStep", time, step, final, *results)


class CoSimulation3(Stepping):
    """FMI 3 co-simulation without event mode."""

    def _do_step(self, time: c_double, step: c_double) -> Call:
        outcome = _Outcome()
        do_step = outcome.bind(self._component, time, step, self._final)
        terminate, early = outcome.terminate, outcome.early

        def advance() -> int:
            status = do_step()
            if terminate and status <= DISCARD:
                self._time, terminate.value = outcome.reached.value, False
                return STOPPED
            if early and status <= WARNING:
                raise self._component.failure("returned early from a step, without leave to")
            return status

        return advance


class EventfulCoSimulation3(Eventful, CoSimulation):
    """FMI 3 co-simulation with event mode, for outputs that follow inputs only at an event."""

    def _do_step(self, time: c_double, step: c_double) -> Call:
        outcome, start, length = _Outcome(), c_double(), c_double()
        do_step = outcome.bind(self._component, start, length, self._final)
        may_cut = self._description.variable_step

        def advance() -> int:
            if self._in_event:
                self._close_event()
            start.value, length.value = time.value, step.value
            end = time.value + step.value
            for _ in range(MAX_EVENTS_PER_STEP):
                if self._stopped:
                    return STOPPED
                if may_cut and start.value < self._next_event < end - resolution(end):
                    length.value = self._next_event - start.value
                self._take_step(do_step, outcome, start.value + length.value, end)
                if self._time >= end - resolution(end):
                    return STOPPED if self._stopped else 0
                start.value, length.value = self._time, end - self._time
            raise self._chattering()

        return advance

    def _take_step(self, do_step: Call, outcome: _Outcome, target: float, end: float) -> None:
        status = do_step()
        self._stopped = bool(outcome.terminate) and status <= DISCARD
        if status and not self._stopped:
            self._component.check(status)
        self._time = outcome.reached.value if outcome.early or self._stopped else target
        due = self._next_event <= self._time + resolution(self._time)
        if (outcome.event or due) and not self._stopped and not self._waits_for_inputs(end):
            self._open_event()
            self._close_event()

    def _resume(self) -> None:
        self._component.call("EnterStepMode")
