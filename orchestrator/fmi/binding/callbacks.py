"""The logger and the memory functions that FMI 1 and 2 want from their host."""

import shutil
import sys
from contextlib import suppress
from ctypes import CDLL, CFUNCTYPE, Structure, byref, c_char_p, c_int, c_void_p, cast
from functools import cache
from weakref import WeakValueDictionary

from orchestrator import cache as build_cache
from orchestrator.fmi.binding.log import Log
from orchestrator.fmi.platforms import FMI2_PLATFORM, SUFFIX, fmpy_folder

logs: "WeakValueDictionary[int, Log]" = WeakValueDictionary()
"""By the logger's first argument: the environment in FMI 2, and the instance in FMI 1."""


class Table(Structure):
    """`fmi2CallbackFunctions`."""

    _fields_ = tuple(
        (name, c_void_p) for name in ("logger", "allocate", "free", "finished", "environment")
    )


@CFUNCTYPE(None, c_void_p, c_void_p, c_int, c_void_p, c_char_p)
def _receive(environment: int, name: int, status: int, category: int, message: bytes) -> None:
    # Some FMUs hand back something other than their environment: then the newest log takes it.
    if (log := logs.get(environment) or next(reversed(list(logs.values())), None)) is not None:
        log.add(status, message)


@cache
def shared() -> tuple[int, int, int]:
    """Return the addresses of the logger, `calloc` and `free`."""
    runtime = CDLL("msvcrt" if sys.platform == "win32" else None)
    functions = (_receive, runtime.calloc, runtime.free)
    table = Table(*(cast(function, c_void_p) for function in functions))
    # ctypes cannot receive the arguments of a format, so FMPy's proxy fills them in. It serves
    # one logger a process: a copy leaves the original to those who use FMPy beside zoh.
    with suppress(OSError):  # with no proxy for this machine, messages keep their % signs
        proxy = fmpy_folder() / "logging" / FMI2_PLATFORM / f"logging{SUFFIX}"
        key = build_cache.key(proxy.read_bytes())
        copy = build_cache.entry("fmi-logger", key, lambda folder: shutil.copy(proxy, folder))
        CDLL(str(copy.path / proxy.name)).addLoggerProxy(byref(table))
    return table.logger, table.allocate, table.free
