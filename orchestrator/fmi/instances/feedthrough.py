"""Co-simulation FMUs whose outputs do not follow their inputs until the next step.

FMI lets an FMU ignore, or even forbid, a read between a write and the next step. Most answer it
rightly, and nothing in the model description tells which: so the FMU is tried, without a step.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing
from ctypes import Array, c_double
from typing import Any, Literal

from orchestrator.errors import ZohError
from orchestrator.fmi.binding.component import Call
from orchestrator.fmi.interface import Instance, Port

Behaviour = Literal["follows", "lags", "objects"]
Start = Callable[[], Instance]


def behaviour(ports: Mapping[str, Port], stepping: Start, exchange: Start | None) -> Behaviour:
    """Return what the co-simulation does on a read after a write.

    It is compared with model exchange or, failing that, with itself in initialisation mode.
    """
    numeric = [port for port in ports.values() if port.type != "String"]
    outputs = [port for port in numeric if port.causality == "output" and port.feedthrough]
    inputs = [port for port in numeric if port.causality == "input"]
    if not inputs:
        return "follows"
    try:
        expected = _responding(exchange or stepping, inputs, outputs, running=exchange is not None)
        found = _responding(stepping, inputs, outputs, running=True)
    except ZohError:  # it does not start with its default values, so nothing can be learnt
        return "follows"
    if expected is None:  # it dislikes the trial values themselves
        return "follows"
    if found is None:
        return "objects"
    return "lags" if expected - found else "follows"


def _responding(
    start: Start, inputs: Sequence[Port], outputs: Sequence[Port], *, running: bool
) -> set[str] | None:
    """Return the outputs that change at once with the inputs; None if the FMU objects."""
    u = (c_double * len(inputs))(*(_nudged(port, index) for index, port in enumerate(inputs)))
    y = (c_double * len(outputs))()
    with closing(start()) as instance:
        write = instance.writer([port.name for port in inputs], u)
        read = instance.reader([port.name for port in outputs], y)
        if running:
            instance.finish_initialisation()
        instance.check(read())
        before = y[:]
        instance.check(write())
        try:
            instance.check(read())
        except ZohError:
            return None
    return {
        port.name for port, old, new in zip(outputs, before, y, strict=True) if abs(new - old) > 0
    }


def _nudged(port: Port, index: int) -> float:
    """Return an allowed value near the input's start. Each moves differently, so none cancel."""
    start = float(port.start or 0)
    if port.type == "Boolean":
        return 1 - start
    if port.choices:
        return next((number for _, number in port.choices if number != start), start)
    nudge = 1e-3 * (abs(start) or 1) * (1 + 1 / (index + 2)) if port.type == "Real" else 1
    return start + nudge if start + nudge <= port.maximum else max(start - nudge, port.minimum)


class Deferring:
    """An instance whose inputs are set just before each step, so that no read follows a write."""

    def __init__(self, instance: Instance) -> None:
        self._instance = instance
        self._initialised = False
        self._pending: dict[Call, None] = {}
        self.warnings, self.interface = instance.warnings, instance.interface
        self.check, self.close = instance.check, instance.close

    def reader(self, names: Sequence[str], into: "Array[c_double]") -> Call:
        return self._instance.reader(names, into)

    def writer(self, names: Sequence[str], out_of: "Array[c_double]") -> Call:
        held: Any = (c_double * len(names))()
        put = self._instance.writer(names, held)

        def write() -> int:
            held[:] = out_of[: len(held)]
            if not self._initialised:
                return put()
            self._pending.pop(put, None)
            self._pending[put] = None
            return 0

        return write

    def finish_initialisation(self) -> None:
        self._instance.finish_initialisation()
        self._initialised = True

    def stepper(self, time: c_double, step: c_double) -> Call:
        do_step = self._instance.stepper(time, step)

        def advance() -> int:
            for put in self._pending:
                self.check(put())
            self._pending.clear()
            return do_step()

        return advance
