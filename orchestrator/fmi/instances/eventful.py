"""Inputs and outputs of an instance whose events zoh handles."""

from abc import abstractmethod
from collections.abc import Sequence
from ctypes import Array, c_double
from typing import Any

from orchestrator.fmi.binding.component import Call, Experiment
from orchestrator.fmi.binding.loading import Lease
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances.running import Running


class Eventful(Running):
    """A held input that changes is a jump, and FMI wants jumps made in event mode.

    The event stays open until the next read or step, so that all the inputs that change at one
    instant are one event.
    """

    def __init__(self, lease: Lease, description: Description, experiment: Experiment) -> None:
        super().__init__(lease, description, experiment)
        self._in_event = False
        self._held: dict[str, float] = {}

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Call:
        get = super().reader(names, into)

        def read() -> int:
            if self._in_event:
                self._close_event()
            return get()

        return read

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Call:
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
        return super().save(), dict(self._held)

    def restore(self, state: Any) -> None:
        if self._in_event:
            self._close_event()
        super().restore(state[0])
        self._held.clear()
        self._held.update(state[1])

    def _open_event(self) -> None:
        self._component.call("EnterEventMode")
        self._in_event = True

    def _close_event(self) -> None:
        self._in_event = False
        self._iterate_event()
        if not self._stopped:
            self._resume()

    @abstractmethod
    def _resume(self) -> None:
        """Leave event mode."""
