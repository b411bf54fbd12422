"""Integrates the equations of a model-exchange FMU from one event to the next."""

import sys
import threading
import weakref
from collections.abc import Callable
from ctypes import addressof, byref, c_double, c_int, c_void_p, memmove, sizeof
from math import isfinite
from typing import Any

from orchestrator.errors import RunError
from orchestrator.fmi.binding.component import Call, Component, size
from orchestrator.fmi.binding.fmi1 import Component1
from orchestrator.fmi.binding.log import FATAL, WARNING
from orchestrator.fmi.description import Description
from orchestrator.fmi.instances import cvode

MAX_SOLVER_STEPS = 1_000_000
"""Within one communication step."""

_MAX_STALLS = 100
_SMALL = 0.01
"""The share of a state's nominal value below which its error is absolute, not relative."""
_NEARLY_ZERO = 1e-150


class _Calls(dict[int, Call]):
    """One of the FMU's functions, bound to each of CVODE's few vectors when first met."""

    def __init__(self, component: Component, name: str, count: int) -> None:
        self._component, self._name, self._count = component, name, count

    def __missing__(self, vector: int) -> Call:
        data = c_void_p.from_param(cvode.data_of(vector))
        self[vector] = self._component.bind(self._name, data, size(self._count))
        return self[vector]


class Continuous:
    """The continuous part of an FMU: its time, its states and what follows from them."""

    def __init__(self, component: Component, description: Description) -> None:
        self.component = component
        named, states, indicators = description.named, description.states, description.indicators
        if isinstance(states, int):
            self.names = [f"state {number + 1}" for number in range(states)]
        else:
            self.names = [port.name for each in states for port in named[each].ports()]
        if not isinstance(indicators, int):
            indicators = sum(named[name].size for name in indicators)
        self.count = len(self.names)
        self._description = description
        self.time = c_double()
        self.states = (c_double * max(1, self.count))()  # CVODE needs one, even to find roots
        self.derivatives = (c_double * self.count)()
        self.indicators = (c_double * indicators)()
        self._nominals = (c_double * self.count)()
        self.set_time = component.bind("SetTime", self.time)
        self.get_states = self._bind("GetContinuousStates", self.states, self.count)
        self.set_states = self._bind("SetContinuousStates", self.states, self.count)
        self.get_derivatives = self._bind(component.derivatives_function, self.derivatives)
        self.get_indicators = self._bind("GetEventIndicators", self.indicators)
        self._get_nominals = self._bind("GetNominalsOfContinuousStates", self._nominals)

    def identify_states(self) -> None:
        """Learn the names of the states, which FMI 1 tells only once it is initialised."""
        if isinstance(self.component, Component1) and self.count:
            names = {
                each.reference: each.port.name
                for each in reversed(self._description.variables)
                if each.kind == "Real" and not each.negated
            }
            self.names = list(
                map(names.get, self.component.state_references(self.count), self.names)
            )
        found = map(self._description.elements.get, self.names)
        self._declared = [element.variable.nominal if element else 1.0 for element in found]

    def nominals(self) -> list[float]:
        """Return the states' typical sizes. OpenModelica answers 1 whatever its XML declares."""
        self.component.check(self._get_nominals())
        pairs = zip(self._nominals, self._declared, strict=True)
        return [told if told != 1 and 0 < told < 1e300 else declared for told, declared in pairs]

    def _bind(self, name: str, buffer: Any, count: int | None = None) -> Call:
        count = len(buffer) if count is None else count
        return self.component.bind(name, byref(buffer), size(count)) if count else int


class Integrator:
    """CVODE on an FMU in continuous-time mode."""

    def __init__(self, model: Continuous, description: Description, tolerance: float) -> None:
        self._model, self._component, self._tolerance = model, model.component, tolerance
        self.event = c_int()
        """Whether the FMU asked for an event after the latest step."""
        self.terminate = c_int()
        self._complete: Call = int
        if description.needs_completed_step:  # FMI 1 and 3 write one byte of a flag: enough
            flags = byref(self.event), byref(self.terminate)
            self._complete = self._component.bind("CompletedIntegratorStep", 1, *flags)
        self._sides: list[float] = []
        self._nominals: list[float] | None = None
        self._interrupts: list[BaseException] = []
        self._solver: cvode.Cvode | None = None
        if model.count or model.indicators:
            callbacks = _derivatives(model), _roots(model, self._sides)
            self._solver = cvode.Cvode(
                model.states, *callbacks, len(model.indicators), description.band
            )
            self._free = weakref.finalize(self, self._solver.close)

    def close(self) -> None:
        """Free the solver's memory. It is safe to call twice."""
        if self._solver:
            self._free()

    def limit_step(self, longest: float) -> None:
        """Look at the event indicators at least this often."""
        if self._solver and self._model.indicators:
            self._solver.limit_step(longest)

    def forget(self) -> None:
        """Drop what the FMU asked for in a step that has been undone."""
        self.event.value = self.terminate.value = 0

    def restart(self, time: float) -> None:
        """Go on from the FMU's states, after an event."""
        if self._solver is None:
            return
        model = self._model
        if status := max(model.get_states(), model.get_indicators()):
            self._component.check(status)
        self._sides[:] = model.indicators[:]
        if (nominals := model.nominals()) != self._nominals:
            self._nominals = nominals
            absolute = [_SMALL * self._tolerance * each for each in nominals or [1.0]]
            self._solver.set_tolerances(self._tolerance, absolute)
        self._solver.restart(time)

    def jump(self, end: float) -> bool:
        """Move the time and hold the states. Return whether there is an event."""
        self._model.time.value = end
        if status := max(self._model.set_time(), self._complete()):
            self._component.check(status)
        return bool(self.event or self.terminate)

    def advance(self, end: float) -> bool:
        """Integrate to `end`, or to an event before it. Return whether there is an event."""
        if self._solver is None:
            return self.jump(end)
        if threading.current_thread() is not threading.main_thread():
            return self._integrate(self._solver, end)
        # ctypes prints and drops an exception in a callback, which is where Ctrl-C mostly lands.
        usual, sys.unraisablehook = sys.unraisablehook, self._keep_interrupt
        try:
            return self._integrate(self._solver, end)
        finally:
            sys.unraisablehook = usual

    def _keep_interrupt(self, unraisable: Any) -> None:
        if "ctypes callback" in (unraisable.err_msg or ""):
            self._interrupts.append(unraisable.exc_value)
        else:
            sys.__unraisablehook__(unraisable)

    def _integrate(self, solver: cvode.Cvode, end: float) -> bool:
        model, reached, interrupts = self._model, solver.time, self._interrupts
        step, now, set_time, set_states = solver.step, model.time, model.set_time, model.set_states
        complete, event, terminate = self._complete, self.event, self.terminate
        solver.aim(end)
        time, stalls = reached.value, 0
        for _ in range(MAX_SOLVER_STEPS):
            flag = step()
            if interrupts:
                raise interrupts.pop()
            if flag < 0:
                raise self._failure(f"CVODE says: {solver.message.rstrip('.')}")
            if reached.value == time and (stalls := stalls + 1) > _MAX_STALLS:
                raise self._failure("its steps have shrunk to nothing, so it may be diverging")
            time = now.value = reached.value
            if status := set_time() | set_states() | complete():
                self._component.check(status)
            if flag == cvode.ROOT_FOUND or event or terminate:
                return True
            if time >= end:
                return False
        raise self._failure(f"it takes over {MAX_SOLVER_STEPS:,} solver steps in one sample")

    def _failure(self, reason: str) -> RunError:
        model, component = self._model, self._component
        assert self._solver is not None
        component.ask_for_cause()
        model.time.value = time = self._solver.time.value
        if component.worst < FATAL and not (
            model.set_time() | model.set_states() | model.get_derivatives()
        ):
            for name, rate in zip(model.names, model.derivatives, strict=True):
                if not isfinite(rate):
                    reason = f"the derivative of {name} is {rate}"
        component.worst = max(component.worst, WARNING)
        return component.failure(f"cannot be integrated beyond t = {time:.10g}: {reason}")


def _derivatives(model: Continuous) -> cvode.Evaluation:
    component, now, set_time = model.component, model.time, model.set_time
    set_states = _Calls(component, "SetContinuousStates", model.count)
    get = _Calls(component, component.derivatives_function, model.count)

    def evaluate(time: float, states: int, into: int, _: int) -> int:
        now.value = time
        status = set_time() | set_states[states]() | get[into]()
        return _verdict(component, status) if status else 0

    def stand_still(time: float, states: int, into: int, _: int) -> int:
        c_double.from_address(cvode.data_of(into)).value = 0.0
        return 0

    return evaluate if model.count else stand_still


def _roots(model: Continuous, sides: list[float]) -> cvode.Evaluation:
    """Return the root function. `sides` holds the indicators as they were after the last event.

    CVODE overlooks an indicator that leaves zero, while FMUs differ in which side they count zero
    to. So reaching zero and leaving it are both made sign changes.
    """
    component, now, set_time = model.component, model.time, model.set_time
    indicators, get = model.indicators, model.get_indicators
    address, length = addressof(indicators), sizeof(indicators)
    set_states: Any = _Calls(component, "SetContinuousStates", model.count)
    put: Callable[[int], int] = (lambda states: set_states[states]()) if model.count else _nothing

    def evaluate(time: float, states: int, into: int, _: int) -> int:
        now.value = time
        status = set_time() | put(states) | get()
        values = indicators[:]
        if 0.0 in values or 0.0 in sides:
            indicators[:] = list(map(_signed, values, sides))
        memmove(into, address, length)
        return _verdict(component, status) if status else 0

    return evaluate


def _nothing(_: int) -> int:
    return 0


def _signed(value: float, side: float) -> float:
    if side == 0:
        return abs(value) or -_NEARLY_ZERO
    return value or (-_NEARLY_ZERO if side > 0 else _NEARLY_ZERO)


def _verdict(component: Component, status: int) -> int:
    """Tell CVODE to go on (0), to try a shorter step (1) or to give up (-1)."""
    if status == WARNING:
        return 0
    if status >= FATAL:
        component.worst = FATAL
        return -1
    return 1  # also after an error, which is what OpenModelica makes of a trial point out of range
