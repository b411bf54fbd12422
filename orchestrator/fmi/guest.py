"""The process that `hosting` starts for one FMU. Requests and replies are pickles on its pipes."""

import os
import pickle
import sys
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from ctypes import c_double
from itertools import count
from typing import Any

from orchestrator.errors import ZohError


class Guest:
    """An instance or its equations, with the calls and states that the host knows by number."""

    def __init__(self) -> None:
        self.held: Any = None
        self._calls: list[tuple[Callable[[], int], Any]] = []
        self._states: dict[int, object] = {}
        self._numbers = count()
        self._time, self._step = c_double(), c_double()
        self._advance: Callable[[], int] | None = None
        self._warned = 0

    def make(self, make: Callable[[], object]) -> None:
        self.held = make()

    def attributes(self, names: Sequence[str]) -> list[object]:
        return [getattr(self.held, name) for name in names]

    def call(self, method: str, *arguments: object) -> object:
        return getattr(self.held, method)(*arguments)

    def bind(self, method: str, names: Sequence[str]) -> int:
        buffer = (c_double * len(names))()
        self._calls.append((getattr(self.held, method)(names, buffer), buffer))
        return len(self._calls) - 1

    def read(self, number: int, before: list[float]) -> tuple[int, list[float]]:
        return self.write(number, before), self._calls[number][1][:]

    def write(self, number: int, values: list[float]) -> int:
        call, buffer = self._calls[number]
        buffer[:] = values
        return call()

    def step(self, time: float, step: float) -> int:
        self._advance = self._advance or self.held.stepper(self._time, self._step)
        self._time.value, self._step.value = time, step
        return self._advance()

    def save(self, dropped: Sequence[int]) -> int:
        for number in dropped:
            del self._states[number]
        number = next(self._numbers)
        self._states[number] = self.held.save()
        return number

    def restore(self, number: int) -> None:
        self.held.restore(self._states[number])

    def new_warnings(self) -> list[str]:
        """Return what the FMU has warned of since the last time."""
        new = getattr(self.held, "warnings", [])[self._warned :]
        self._warned += len(new)
        return new


def serve() -> None:
    """Answer requests until the host hangs up."""
    requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)  # what the FMU prints must not end up among the replies
    if sys.platform != "win32":
        threading.Thread(target=_follow, args=(os.getppid(),), daemon=True).start()
    guest = Guest()
    with suppress(EOFError, BrokenPipeError):
        while True:
            method, arguments = pickle.load(requests)
            try:
                result, error = getattr(guest, method)(*arguments), None
            except ZohError as raised:
                result, error = None, raised
            pickle.dump((result, error, guest.new_warnings()), replies)
            replies.flush()
    if guest.held is not None:
        guest.held.close()


def _follow(parent: int) -> None:
    """Do not outlive the host, even inside an FMU that hangs."""
    while os.getppid() == parent:
        time.sleep(0.5)
    os._exit(1)
