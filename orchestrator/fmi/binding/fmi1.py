"""FMI 1, behind the calls of FMI 2.

FMI 1 has no modes, and nothing can be read before the one call that initialises. So a read in
"initialisation mode" initialises, and if values were set since the last time, it does so on a new
instance. That lets the connections settle at the start as they do with later versions.
"""

from collections.abc import Callable, Sequence
from ctypes import Array, Structure, byref, c_byte, c_char_p, c_double, c_int, c_uint, c_void_p
from functools import partial
from typing import Any, ClassVar

from orchestrator.fmi.binding import callbacks
from orchestrator.fmi.binding.component import Call, Component, Experiment, Update, size

_MIME_TYPE = b"application/x-fmu-sharedlibrary"
_MODES = ("EnterEventMode", "EnterContinuousTimeMode")


class _ExchangeCallbacks(Structure):
    _fields_ = tuple((name, c_void_p) for name in ("logger", "allocate", "free"))


class _SlaveCallbacks(Structure):
    _fields_ = tuple((name, c_void_p) for name in ("logger", "allocate", "free", "finished"))


class _EventInfo(Structure):
    _fields_ = (
        *((name, c_byte) for name in ("converged", "references", "states", "terminate", "timed")),
        ("next_time", c_double),
    )


class Component1(Component):
    """An FMI 1 instance, of either interface."""

    prefix = "fmi"
    types: ClassVar = {"Real": c_double, "Integer": c_int, "Boolean": c_byte, "String": c_char_p}
    derivatives_function = "GetDerivatives"

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.handle = c_void_p(self.address)  # one that can be changed, under the bound calls
        self._experiment: Experiment | None = None
        self._sets: dict[tuple[str, tuple[int, ...]], list[Any]] = {}
        """What has been set before the run, for the next instance."""
        self._initialised = self._outdated = self._running = False
        self._info = _EventInfo()

    def bind(self, name: str, *arguments: Any) -> Call:
        if name in _MODES:
            return int
        if name == "ExitInitializationMode":
            return self._exit_initialisation
        if name == "CompletedIntegratorStep":
            arguments = arguments[1:2]  # only whether there is an event
        own_names = {
            "GetNominalsOfContinuousStates": "GetNominalContinuousStates",
            "Terminate": "TerminateSlave" if self._is_slave else "Terminate",
        }
        return super().bind(own_names.get(name, name), *arguments)

    def access(self, name: str, references: Sequence[int], values: "Array[Any]") -> Call:
        call, key = super().access(name, references, values), (name, tuple(references))

        def get() -> int:
            return call() if self._running else self._initialise() or call()

        def put() -> int:
            if self._running:
                return call()
            if self._sets.pop(key, None) != values[:]:
                self._outdated = self._initialised
            self._sets[key] = values[:]
            return 0 if self._initialised else call()

        return put if name.startswith("Set") else get

    def state_references(self, count: int) -> list[int]:
        """Return the value references of the continuous states."""
        references = (c_uint * count)()
        self.call("GetStateValueReferences", byref(references), size(count))
        return list(references)

    def enter_initialisation(self, experiment: Experiment, set_values: Callable[[], None]) -> None:
        set_values()
        self._experiment = experiment

    def updater(self) -> Callable[[], Update]:
        info, event_update = self._info, self.bind("EventUpdate", 0, byref(self._info))

        def update() -> Update:
            if not info.terminate and (status := event_update()):
                self.check(status, "at an event")
            return Update(False, bool(info.terminate), info.next_time if info.timed else None)

        return update

    def free(self) -> None:
        self._free_instance()
        self.location.release()

    @property
    def _is_slave(self) -> bool:
        return self.interface == "co-simulation"

    def _instantiate(self) -> int | None:
        about = self.description
        names = (about.identifiers[self.interface].encode(), about.token.encode())
        callbacks.logs[id(self.log)] = self.log
        if self._is_slave:
            no_timeout, hidden, unattended = c_double(), 0, 0
            options = (self.location.uri(), _MIME_TYPE, no_timeout, hidden, unattended)
            instantiate = partial(self.function("InstantiateSlave", c_void_p), *names, *options)
            address = instantiate(_SlaveCallbacks(*callbacks.shared(), None), 0)
        else:
            instantiate = partial(self.function("InstantiateModel", c_void_p), *names)
            address = instantiate(_ExchangeCallbacks(*callbacks.shared()), 0)
        if address:
            callbacks.logs[address] = self.log
        return address

    def _buffer(self, values: "Array[Any]") -> tuple[Any, ...]:
        return (byref(values),)

    def _exit_initialisation(self) -> int:
        status = self._initialise()
        self._running = True
        return status

    def _initialise(self) -> int:
        if self._outdated:
            self._renew()
        if self._initialised or (experiment := self._experiment) is None:
            return 0
        self._initialised, start = True, c_double(experiment.start)
        if self._is_slave:
            self.call("InitializeSlave", start, *experiment.stop_arguments())
        else:
            self.call("SetTime", start)
            self.call("Initialize", *experiment.tolerance_arguments(), byref(self._info))
        return 0

    def _renew(self) -> None:
        self.bind("Terminate")()
        self._free_instance()
        self._initialised = self._outdated = False
        self.handle.value = self._instantiate()
        if not self.handle:
            raise self.failure("could not be instantiated again, to start with other inputs")
        for (name, references), values in self._sets.items():
            buffer = (self.types[name.removeprefix("Set")] * len(values))(*values)
            self.check(super().access(name, references, buffer)())

    def _free_instance(self) -> None:
        if self.handle:
            name = "FreeSlaveInstance" if self._is_slave else "FreeModelInstance"
            self.function(name, None)(self.handle)
