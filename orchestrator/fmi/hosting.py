"""Gives an FMU a process of its own, where a copy of its binary would not keep it apart.

A process loads a helper library or a Python module once for each name, whichever FMU brought it,
and some FMUs declare that they can be instantiated only once. `guest` is the other side.
"""

import json
import pickle
import signal
import subprocess
import sys
import weakref
from collections.abc import Callable, Sequence
from contextlib import suppress
from ctypes import Array, c_double
from itertools import count
from typing import Any

from orchestrator.errors import RunError
from orchestrator.fmi.binding.states import State
from orchestrator.fmi.description import Description

_BOOT = (
    "import json, signal, sys; signal.signal(signal.SIGINT, signal.SIG_IGN); "
    "sys.path[:] = json.loads(sys.argv[1]); from orchestrator.fmi.guest import serve; serve()"
)
_GRACE_SECONDS = 10.0

_exclusive_starts = count()


def is_exclusive(description: Description) -> bool:
    """Return whether the FMU may leave something in a process that another instance would meet."""
    return description.once_per_process or (description.brings_code and not description.by_zoh)


def needs_process(description: Description) -> bool:
    """Return whether an instance that is about to start must run apart.

    The first that only wants to be the single one may have this process, where calls are quicker.
    """
    return is_exclusive(description) and (description.brings_code or next(_exclusive_starts) > 0)


class _Process:
    """Holds what `make` returns, and calls the methods of a `guest.Guest` on it."""

    def __init__(self, make: Callable[[], object]) -> None:
        self.warnings: list[str] = []
        command = [sys.executable, "-Pc", _BOOT, json.dumps(list(map(str, sys.path)))]
        self._child = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self._end = weakref.finalize(self, _end, self._child)
        self._busy = False
        try:
            self.ask("make", make)
        except BaseException:
            self.close()
            raise

    def ask(self, method: str, *arguments: object) -> Any:
        child: Any = self._child
        self._busy = True
        try:
            pickle.dump((method, arguments), child.stdin)
            child.stdin.flush()
            result, error, warnings = pickle.load(child.stdout)
        except (EOFError, OSError, ValueError, pickle.UnpicklingError):
            self._end()
            raise RunError(
                f"the FMU's own process {_fate(child.returncode)}.",
                fix="Check its parameters and inputs, or tell its maker.",
            ) from None
        self._busy = False
        self.warnings += warnings
        if error is not None:
            raise error
        return result

    def close(self) -> None:
        if self._busy:  # interrupted within a call, which may never return
            self._child.kill()
        self._end()


def _end(child: Any) -> None:
    """Hang up, at which the guest releases its FMU."""
    with suppress(OSError):
        child.stdin.close()
    try:
        child.wait(_GRACE_SECONDS)
    except subprocess.TimeoutExpired:
        child.kill()
        child.wait()
    child.stdout.close()


def _fate(status: int) -> str:
    if status >= 0:
        return f"ended, with exit status {status}"
    return f"crashed ({next((it.name for it in signal.Signals if it == -status), -status)})"


class HostedInstance:
    """An `Instance` in a process of its own."""

    def __init__(self, start: Callable[[], object]) -> None:
        process = _Process(start)
        self._ask, self.close, self.warnings = process.ask, process.close, process.warnings
        wanted = ("interface", "divisible", "can_save")
        self.interface, self.divisible, self.can_save = self._ask("attributes", wanted)
        self._dropped: list[int] = []

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Callable[[], int]:
        number, length = self._ask("bind", "reader", names), len(names)

        def read() -> int:
            status, into[:length] = self._ask("read", number, into[:length])
            return status

        return read

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Callable[[], int]:
        number, length = self._ask("bind", "writer", names), len(names)
        return lambda: self._ask("write", number, out_of[:length])

    def stepper(self, time: c_double, step: c_double) -> Callable[[], int]:
        return lambda: self._ask("step", time.value, step.value)

    def finish_initialisation(self) -> None:
        self._ask("call", "finish_initialisation")

    def bare_calls(
        self, inputs: Sequence[str], outputs: Sequence[str], varying: Sequence[str]
    ) -> None:
        return None

    def save(self) -> State:
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        return State(self._ask("save", dropped), self._dropped)

    def restore(self, state: Any) -> None:
        self._ask("restore", state.address)

    def check(self, status: int) -> None:
        if status:
            self._ask("call", "check", status)


class HostedEquations:
    """`Equations` in a process of their own."""

    def __init__(self, make: Callable[[], object]) -> None:
        process = _Process(make)
        self._ask, self.close = process.ask, process.close
        wanted = ("states", "x_start", "nominals")
        self.states, self.x_start, self.nominals = self._ask("attributes", wanted)

    def evaluate(self, x: Sequence[float], u: Sequence[float]) -> tuple[list[float], list[float]]:
        return self._ask("call", "evaluate", list(map(float, x)), list(map(float, u)))
