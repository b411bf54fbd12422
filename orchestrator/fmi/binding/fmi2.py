"""The calls that are particular to FMI 2."""

import ctypes
import shutil
import sys
from collections.abc import Callable
from contextlib import suppress
from ctypes import CDLL, Array, Structure, byref, c_char_p, c_double, c_int, c_void_p, cast
from functools import cache
from pathlib import Path
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from orchestrator import cache as build_cache
from orchestrator.fmi.binding.component import Component, Update
from orchestrator.fmi.binding.log import WARNING, Log
from orchestrator.fmi.platforms import FMI2_PLATFORM, SUFFIX, fmpy_folder

_LAST_SUCCESSFUL_TIME, _TERMINATED = 2, 3

_logs: "WeakValueDictionary[int, Log]" = WeakValueDictionary()


class _Callbacks(Structure):
    _fields_ = tuple(
        (name, c_void_p) for name in ("logger", "allocate", "free", "finished", "environment")
    )


class _EventInfo(Structure):
    _fields_ = (
        *((name, c_int) for name in ("again", "terminate", "nominals", "states", "timed")),
        ("next_time", c_double),
    )


@ctypes.CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_void_p, c_char_p)
def _receive(environment: int, name: int, status: int, category: int, message: bytes) -> None:
    # Some FMUs hand back something other than their environment: then the newest log takes it.
    if (log := _logs.get(environment) or next(reversed(list(_logs.values())), None)) is not None:
        log.add(status, message)


@cache
def _shared_callbacks() -> tuple[int, int, int]:
    """Return the addresses of the logger, `calloc` and `free`."""
    runtime = CDLL("msvcrt" if sys.platform == "win32" else None)
    functions = (_receive, runtime.calloc, runtime.free)
    callbacks = _Callbacks(*(cast(function, c_void_p) for function in functions))
    # ctypes cannot receive the arguments of a format, so FMPy's proxy fills them in. It serves
    # one logger a process: a copy leaves the original to those who use FMPy beside zoh.
    with suppress(OSError):  # with no proxy for this machine, messages keep their % signs
        proxy = fmpy_folder() / "logging" / FMI2_PLATFORM / f"logging{SUFFIX}"
        key = build_cache.key(proxy.read_bytes())
        copy = build_cache.entry("fmi-logger", key, lambda folder: shutil.copy(proxy, folder))
        CDLL(str(copy.path / proxy.name)).addLoggerProxy(byref(callbacks))
    return callbacks.logger, callbacks.allocate, callbacks.free


class Component2(Component):
    """An FMI 2 instance."""

    prefix = "fmi2"
    types: ClassVar = {"Real": c_double, "Integer": c_int, "Boolean": c_int, "String": c_char_p}
    derivatives_function = "GetDerivatives"

    def _instantiate(self, resources: Path) -> int | None:
        _logs[id(self.log)] = self.log
        self._callbacks = _Callbacks(*_shared_callbacks(), None, id(self.log))
        return self.function("Instantiate", c_void_p)(
            self.description.identifiers[self.interface].encode(),
            int(self.interface == "co-simulation"),
            self.description.token.encode(),
            resources.as_uri().encode(),
            byref(self._callbacks),
            0,  # not visible
            0,  # no debug log
        )

    def _buffer(self, values: "Array[Any]") -> tuple[Any, ...]:
        return (byref(values),)

    def enter_initialisation(self, start_time: float, tolerance: float | None) -> None:
        no_stop_time = (0, c_double())
        start = c_double(start_time)
        self.call("SetupExperiment", *self._tolerance(tolerance), start, *no_stop_time)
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
