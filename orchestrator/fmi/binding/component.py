"""An instance inside an FMU's binary, with the calls that the versions of FMI have in common."""

import ctypes
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from ctypes import CDLL, Array, byref, c_double, c_size_t, c_uint, c_void_p
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from orchestrator.errors import RunError
from orchestrator.fmi.binding.location import Location
from orchestrator.fmi.binding.log import DISCARD, ERROR, FATAL, WARNING, Log, printed_by
from orchestrator.fmi.description import Description
from orchestrator.fmi.interface import Interface

Call = Callable[[], int]

_NEVER = 1e30
_STATUS_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")


@dataclass(frozen=True)
class Update:
    """What the FMU reports after one round of an event."""

    again: bool
    terminate: bool
    next_time: float | None


@dataclass(frozen=True)
class Experiment:
    """What an FMU is told of a run. Times are in the FMU's own unit."""

    start: float
    stop: float | None
    tolerance: float | None
    step: float | None
    """The usual communication step."""
    seconds: float
    """The length of the FMU's unit of time."""

    def stop_arguments(self) -> tuple[int, c_double]:
        """Return whether the stop time is defined, and a value, which some FMUs use regardless."""
        return int(self.stop is not None), c_double(_NEVER if self.stop is None else self.stop)

    def tolerance_arguments(self) -> tuple[int, c_double]:
        """Return whether the tolerance is defined, and its value."""
        return int(self.tolerance is not None), c_double(self.tolerance or 0.0)


def size(count: int) -> Any:
    """Return a `size_t` argument, in the form that ctypes passes on without converting it."""
    return c_size_t.from_param(count)


class Component(ABC):
    """Calls are bound once, without `argtypes`: converting arguments costs more than most calls."""

    prefix: ClassVar[str]
    types: ClassVar[Mapping[str, Any]]
    """The C type of each kind of variable."""
    derivatives_function: ClassVar[str]
    state_name: ClassVar[str]
    """The end of the names of the functions that save, restore and free a state."""

    def __init__(
        self,
        library: CDLL,
        description: Description,
        interface: Interface,
        folder: Path,
        event_mode: bool,
    ) -> None:
        self.event_mode = event_mode
        """Whether a co-simulation leaves its events to zoh."""
        self.location = Location(folder)
        self.library = library
        self.description = description
        self.interface = interface
        self.log = Log()
        self.worst = 0
        """The worst status that has been checked."""
        address = self._instantiate()
        if not address:
            self.location.release()
            raise self.failure("could not be instantiated")
        self.address = address
        self.handle: Any = c_void_p.from_param(address)

    def function(self, name: str, result: Any = ctypes.c_int) -> Any:
        """Return a function of the binary, by its name without the prefix."""
        plain = self.prefix + name
        of_sources = f"{self.description.identifiers[self.interface]}_{plain}"
        function = getattr(self.library, plain, None) or getattr(self.library, of_sources, None)
        if function is None:
            raise RunError(
                f"the binary of {self.description.name} lacks {plain}.",
                fix="Export the FMU again, or try its other interface.",
            )
        function.restype = result
        return function

    def bind(self, name: str, *arguments: Any) -> Call:
        """Return a function of the binary, with the instance and these arguments filled in."""
        return partial(self.function(name), self.handle, *arguments)

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function of the binary, and raise if it fails."""
        self.check(self.bind(name, *arguments)(), f"in {self.prefix}{name}")

    def check(self, status: int, where: str = "") -> None:
        """Raise a RunError with the log, unless the status is at most a warning."""
        if status == WARNING and not self.log.warnings:
            self.log.warn(f"{self.description.name} returned a warning, and logged no reason.")
        elif not 0 <= status <= WARNING:
            self.worst = max(self.worst, status if status > 0 else FATAL)
            self.ask_for_cause()
            verb = "could not complete a call" if status == DISCARD else "failed"
            raise self.failure(f"{verb} {where}".strip())

    def failure(self, what: str) -> RunError:
        """Return an error that says what the FMU did, and shows its log."""
        return RunError(f"the FMU {self.description.name} {what}.", fix=str(self.log))

    def ask_for_problems(self) -> None:
        """Turn on the log of warnings and errors, which some FMUs keep off. The rest is slow."""
        names = [name for name in _STATUS_CATEGORIES if name in self.description.log_categories]
        if names:
            categories = (ctypes.c_char_p * len(names))(*(name.encode() for name in names))
            self.bind("SetDebugLogging", 1, size(len(names)), categories)()

    def ask_for_cause(self) -> None:
        """After a failure, add its cause to the log if the FMU has left it out.

        OpenModelica's FMUs only print some causes, such as a division by zero. Any read makes them
        repeat the evaluation that failed, and print the cause again.
        """
        if self.description.by_openmodelica and self.prefix == "fmi2" and self.worst < FATAL:
            for line in printed_by(self.bind("GetReal", None, size(0), None)).splitlines():
                self.log.add(ERROR, line.rpartition(b" | ")[2])

    def access(self, name: str, references: Sequence[int], values: "Array[Any]") -> Call:
        """Return a call of a get or set function, such as "GetReal", on a buffer."""
        listed = (c_uint * len(references))(*references)
        return self.bind(name, byref(listed), size(len(references)), *self._buffer(values))

    def free(self) -> None:
        """Release the instance."""
        self.function("FreeInstance", None)(self.handle)
        self.location.release()

    @abstractmethod
    def _instantiate(self) -> int | None:
        """Return the address of a new instance."""

    @abstractmethod
    def _buffer(self, values: "Array[Any]") -> tuple[Any, ...]:
        """Return the arguments that pass a buffer to a get or set function."""

    @abstractmethod
    def enter_initialisation(self, experiment: Experiment, set_values: Callable[[], None]) -> None:
        """Enter initialisation mode. `set_values` is called as late before it as FMI allows."""

    @abstractmethod
    def updater(self) -> Callable[[], Update]:
        """Return a call that runs one round of an event."""
