"""The calls that are particular to FMI 2."""

from collections.abc import Callable
from ctypes import Array, Structure, byref, c_char_p, c_double, c_int, c_void_p
from typing import Any, ClassVar

from orchestrator.fmi.binding import callbacks
from orchestrator.fmi.binding.component import Component, Experiment, Update
from orchestrator.fmi.binding.log import WARNING

_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3


class _EventInfo(Structure):
    _fields_ = (
        *((name, c_int) for name in ("again", "terminate", "nominals", "states", "timed")),
        ("next_time", c_double),
    )


class Component2(Component):
    """An FMI 2 instance."""

    prefix = "fmi2"
    types: ClassVar = {"Real": c_double, "Integer": c_int, "Boolean": c_int, "String": c_char_p}
    derivatives_function = "GetDerivatives"
    state_name = "FMUstate"

    def _instantiate(self) -> int | None:
        callbacks.logs[id(self.log)] = self.log
        self._callbacks = callbacks.Table(*callbacks.shared(), None, id(self.log))
        return self.function("Instantiate", c_void_p)(
            self.description.identifiers[self.interface].encode(),
            int(self.interface == "co-simulation"),
            self.description.token.encode(),
            self.location.uri("resources"),
            byref(self._callbacks),
            0,  # not visible
            0,  # no debug log
        )

    def _buffer(self, values: "Array[Any]") -> tuple[Any, ...]:
        return (byref(values),)

    def enter_initialisation(self, experiment: Experiment, set_values: Callable[[], None]) -> None:
        times = (c_double(experiment.start), *experiment.stop_arguments())
        self.call("SetupExperiment", *experiment.tolerance_arguments(), *times)
        if self.interface == "model-exchange":  # the tolerance is then only a hint, which may go
            self.log.warnings[:] = [it for it in self.log.warnings if "tolerance" not in it]
        set_values()  # not before: some FMUs load their defaults in the set-up
        self.call("EnterInitializationMode")

    def updater(self) -> Callable[[], Update]:
        info = _EventInfo()
        new_discrete_states = self.bind("NewDiscreteStates", byref(info))

        def update() -> Update:
            if status := new_discrete_states():
                self.check(status, "at an event")
            return Update(info.again, info.terminate, info.next_time if info.timed else None)

        return update

    def stopped_at(self, step_end: float) -> float | None:
        """After a discarded step, return when the FMU asked to stop; None if it did not ask."""
        stopped, time = c_int(), c_double(step_end)
        if self.bind("GetBooleanStatus", _TERMINATED, byref(stopped))() > WARNING or not stopped:
            return None
        self.bind("GetRealStatus", _LAST_SUCCESSFUL_TIME, byref(time))()
        return time.value
