"""Inputs and outputs of an instance whose events zoh handles."""

from abc import abstractmethod
from collections.abc import Sequence
from ctypes import Array, c_double
from math import inf
from typing import Any

from orchestrator.fmi.binding.component import Call, Experiment
from orchestrator.fmi.binding.loading import Lease
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances.clocks import Clocks
from orchestrator.fmi.instances.running import Running, resolution


class Eventful(Running):
    """A held input that changes is a jump, and FMI wants jumps made in event mode.

    The event stays open until the next read or step, so that all the inputs that change at one
    instant are one event.
    """

    def __init__(self, lease: Lease, description: Description, experiment: Experiment) -> None:
        super().__init__(lease, description, experiment)
        self._in_event = False
        self._held: dict[str, float] = {}
        self._clocks = Clocks(self._component, experiment) if description.input_clocks else None

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Call:
        get = super().reader(names, into)

        def read() -> int:
            if self._in_event:
                self._close_event()
            return get()

        return read

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Call:
        if any(self._description.element(name).variable.kind == "Clock" for name in names):
            return self._clocked_writer(names, out_of)
        put = super().writer(names, out_of)
        held, count = self._held, len(names)
        keys = tuple(names)

        def write() -> int:
            values = out_of[:count]
            if self._stopped or values == [*map(held.get, keys)]:
                return 0
            held.update(zip(keys, values, strict=True))
            if self._initialised and not self._in_event:
                self._open_event()
            return put()

        return write

    def finish_initialisation(self) -> None:
        super().finish_initialisation()
        self._in_event = True

    def save(self) -> Any:
        if self._in_event:  # not every FMU keeps its mode in its state
            self._close_event()
        return super().save(), dict(self._held), self._clocks and self._clocks.counts

    def restore(self, state: Any) -> None:
        if self._in_event:
            self._close_event()
        super().restore(state[0])
        self._held.clear()
        self._held.update(state[1])
        if self._clocks:
            self._clocks.counts = state[2]

    def _clocked_writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Call:
        """Return a writer under which a triggered clock ticks when its input turns true."""
        variables = dict(enumerate(self._description.element(name).variable for name in names))
        clocks = {index: each for index, each in variables.items() if each.kind == "Clock"}
        others = [index for index in variables if index not in clocks]
        values: Any = (c_double * len(others))()
        put = self.writer([names[index] for index in others], values)

        def write() -> int:
            assert self._clocks is not None
            for index, clock in clocks.items():
                if out_of[index] and not self._held.get(names[index]) and not self._stopped:
                    self._clocks.triggered.add(clock.reference)
                    if self._initialised and not self._in_event:
                        self._open_event()
                self._held[names[index]] = out_of[index]
            values[:] = [out_of[index] for index in others]
            return put()

        return write

    def _waits_for_inputs(self, end: float) -> bool:
        """At the end of a step, leave the event open if a clock may tick on the next inputs."""
        if self._clocks is None or self._time < end - resolution(end):
            return False
        self._open_event()
        return True

    def _open_event(self) -> None:
        self._component.call("EnterEventMode")
        self._in_event = True

    def _close_event(self) -> None:
        self._in_event = False
        next_tick = self._clocks.tick(self._time) if self._clocks else inf
        self._iterate_event()
        self._next_event = min(self._next_event, next_tick)
        if not self._stopped:
            self._resume()

    @abstractmethod
    def _resume(self) -> None:
        """Leave event mode."""
