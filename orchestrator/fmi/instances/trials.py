"""Finds out by trial, on instances of their own, what no model description tells.

FMI lets an FMU ignore, or even forbid, a get between a set and the next step, though most answer
it rightly. And some that declare that they can restore a state do not return to it.
"""

from collections.abc import Callable, Mapping, Sequence
from contextlib import closing, suppress
from ctypes import c_double
from dataclasses import dataclass
from typing import Any

from orchestrator.errors import ZohError
from orchestrator.fmi.interface import Instance, Port

Start = Callable[[], Instance]

_JUMP = 1000
"""An output has jumped if it moves this many times as far in a step as in the neighbouring ones."""


@dataclass(frozen=True)
class Habits:
    """What an FMU does between two steps."""

    late: frozenset[str] = frozenset()
    """The outputs that show the direct effect of an input only after the next step."""
    sets_early: bool = True
    """Whether an input may be set before a get, and set again later."""


def habits(
    ports: Mapping[str, Port], stepping: Start, reference: Start | None, moment: tuple[float, float]
) -> Habits:
    """Return the habits of the co-simulation that `stepping` starts.

    It is compared with the `reference`, which handles events, or else with itself in
    initialisation mode. `moment` is the start time and a very short step, or 0 for none.
    """
    numeric = [port for port in ports.values() if port.type != "String" and not port.alias_of]
    outputs = [port for port in numeric if port.causality == "output" and port.feedthrough]
    inputs = [port for port in numeric if port.causality == "input"]
    if not inputs:
        return Habits()
    try:
        with closing((reference or stepping)()) as instance:
            expected = _Trial(instance, inputs, outputs, reference is not None).responding()
        if expected is None:  # it dislikes the trial values themselves
            return Habits()
        with closing(stepping()) as instance:
            trial = _Trial(instance, inputs, outputs, running=True)
            if (found := trial.responding()) is None:
                return Habits(frozenset(port.name for port in outputs), sets_early=False)
            if trial.keeps_first_set():
                return Habits(expected | found, sets_early=False)
            if not expected and not found and outputs and moment[1]:
                expected = trial.jumping(*moment)
    except ZohError:  # it does not start with its default values, so nothing can be learnt
        return Habits()
    return Habits(expected - found)


def restores(start: Start, ports: Mapping[str, Port], time: float, step: float) -> bool:
    """Return whether a new instance, which starts at `time`, repeats two steps once restored."""
    numeric = [port for port in ports.values() if port.type != "String" and not port.alias_of]
    inputs = [port for port in numeric if port.causality == "input"]
    outputs = [port for port in numeric if port.causality == "output" or port.state]
    with suppress(ZohError), closing(start()) as instance:  # else nothing can be learnt
        return _Trial(instance, inputs, outputs, running=True).repeats(time, step)
    return True


class _Trial:
    """An instance whose inputs are moved between their start values and values near them."""

    def __init__(
        self, instance: Instance, inputs: Sequence[Port], outputs: Sequence[Port], running: bool
    ) -> None:
        self._instance = instance
        self._inputs, self._outputs = ([port.name for port in each] for each in (inputs, outputs))
        self._starts = [float(port.start or 0) for port in inputs]
        self._nudged = [_nudged(port, index) for index, port in enumerate(inputs)]
        self._u: Any = (c_double * len(inputs))()
        self._write = instance.writer(self._inputs, self._u)
        if running:
            instance.finish_initialisation()

    def responding(self) -> frozenset[str] | None:
        """Return the outputs that change at once with the inputs; None if the FMU objects."""
        before = self._get(self._outputs)
        self._set(self._nudged)
        try:
            moves = _moves(before, self._get(self._outputs))
        except ZohError:
            return None
        return frozenset(name for name, move in zip(self._outputs, moves, strict=True) if move > 0)

    def keeps_first_set(self) -> bool:
        """After `responding`, return whether a second set before a step is ignored."""
        with suppress(ZohError):  # not every FMU lets its inputs be read
            self._set(self._starts)
            return self._get(self._inputs) == self._nudged != self._starts
        return False

    def jumping(self, start: float, step: float) -> frozenset[str]:
        """Return the outputs that jump in the step after an input does, however short that is."""
        time, rows = c_double(), []
        advance = self._instance.stepper(time, c_double(step))
        try:
            for index, inputs in enumerate([self._starts] * 2 + [self._nudged] * 2):
                time.value = start + index * step
                self._set(inputs)
                self._instance.check(advance())
                rows.append(self._get(self._outputs))
        except ZohError:
            return frozenset()
        moves = zip(self._outputs, *map(_moves, rows, rows[1:]), strict=True)
        return frozenset(
            name for name, before, jump, after in moves if jump > _JUMP * max(before, after)
        )

    def repeats(self, start: float, step: float) -> bool:
        """Return whether two steps come out the same again, but for the solver's tolerance."""
        instance, time = self._instance, c_double()
        advance = instance.stepper(time, c_double(step))

        def take(*indices: int) -> list[float]:
            for index in indices:
                time.value = start + index * step
                self._set(self._nudged)
                instance.check(advance())
            return self._get(self._outputs)

        before, saved = take(0), None
        with suppress(ZohError):
            saved = instance.save()
        first = take(1, 2) if saved else []
        with suppress(ZohError):
            if saved:
                instance.restore(saved)
                return not any(
                    abs(again - once) > 0.05 * abs(once - old) + 1e-5 * abs(once) + 1e-9
                    for old, once, again in zip(before, first, take(1, 2), strict=True)
                )
        return False

    def _set(self, values: list[float]) -> None:
        self._u[:] = values
        self._instance.check(self._write())

    def _get(self, names: Sequence[str]) -> list[float]:
        values = (c_double * len(names))()
        self._instance.check(self._instance.reader(names, values)())
        return list(values)


def _moves(before: list[float], after: list[float]) -> list[float]:
    """Return how far each value has moved, if by more than rounding."""
    pairs = zip(before, after, strict=True)
    return [abs(new - old) * (abs(new - old) > 1e-13 * abs(old)) for old, new in pairs]


def _nudged(port: Port, index: int) -> float:
    """Return an allowed value near the input's start. Each moves differently, so none cancel."""
    start = float(port.start or 0)
    if port.type == "Boolean":
        return 1 - start
    if port.choices:
        return next((number for _, number in port.choices if number != start), start)
    nudge = 1e-3 * (abs(start) or 1) * (1 + 1 / (index + 2)) if port.type == "Real" else 1
    return start + nudge if start + nudge <= port.maximum else max(start - nudge, port.minimum)
