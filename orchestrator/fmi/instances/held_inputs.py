"""The one order of sets, gets and steps that suits every co-simulation FMU.

Two habits shape it. Some FMUs take each input once a step, and ignore what follows. Others restart
their solver only if a set has changed a value since the last get, and else go on with the old
input. So, at each instant:

1. An input is set before a get only if it has changed, and an output that is read depends on it.
2. Every input that has not been set by then is set just before the step.
3. If a get has followed the last change, the old values are set and then the new ones again.
   An FMU of the first kind has all its inputs by now, and one of the second sees a change.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from ctypes import c_double
from functools import lru_cache
from typing import Any

from orchestrator.fmi.binding import transfers
from orchestrator.fmi.binding.component import Component
from orchestrator.fmi.description import Element
from orchestrator.fmi.interface import Port

Indices = tuple[int, ...]


class HeldInputs:
    """Inputs and tunable parameters of one instance. The lists are replaced, and never changed."""

    def __init__(
        self, component: Component, elements: Sequence[Element], first: Mapping[str, Any]
    ) -> None:
        self._component, self._elements = component, elements
        self._ports = [element.port for element in elements]
        self.wanted = [float(first.get(port.name, port.start or 0.0)) for port in self._ports]
        self.given = self.wanted
        """What the FMU holds."""
        self._stepped = self.wanted
        """What it held over its last step."""
        self._early: frozenset[int] = frozenset()
        self._all = tuple(range(len(elements)))
        self._inputs = tuple(index for index in self._all if not self._ports[index].tunable)
        self._setter = lru_cache(maxsize=64)(self._bind)

    def feeding(self, outputs: Sequence[Port]) -> Indices:
        """Return those that an output may follow at once. No FMU declares that of a parameter."""
        names = set().union(*(port.feedthrough for port in outputs), (p.name for p in outputs))
        calculated = not all(port.state for port in outputs)
        return tuple(
            index
            for index, port in enumerate(self._ports)
            if port.name in names or (port.tunable and calculated)
        )

    def changed(self, indices: Iterable[int]) -> Indices:
        """Return those whose wanted value the FMU does not hold."""
        wanted, given = self.wanted, self.given
        return tuple([index for index in indices if wanted[index] != given[index]])

    def start_with(self) -> None:
        """Set them all, in initialisation mode."""
        self._setter(self._all)(self.wanted)
        self.given = self._stepped = self.wanted

    def set_early(self, indices: Indices) -> None:
        """Set some, because a get is about to follow."""
        self._setter(indices)(self.wanted)
        self._early = self._early.union(indices)
        self.given = list(self.given)
        for index in indices:
            self.given[index] = self.wanted[index]

    def set_last(self) -> None:
        """Set what the step needs. No get may come between this and the step."""
        wanted, early = self.wanted, self._early
        if not early and len(self._inputs) == len(self._all):
            self._setter(self._all)(wanted)
        else:
            changed = self.changed(self._all)
            self._setter(tuple(sorted({*self._inputs} - early | {*changed})))(wanted)
            if not changed:
                old = self._stepped
                again = self._setter(tuple(i for i in self._all if wanted[i] != old[i]))
                again(old)
                again(wanted)
            self._early = frozenset()
        self.given = self._stepped = wanted

    def save(self) -> Any:
        """Return what goes with a saved state of the FMU."""
        return self.wanted, self.given, self._stepped, self._early

    def restore(self, state: Any) -> None:
        """Go back to what `save` returned."""
        self.wanted, self.given, self._stepped, self._early = state

    def _bind(self, indices: Indices) -> Callable[[list[float]], None]:
        buffer: Any = (c_double * len(indices))()
        put = transfers.writer(self._component, [self._elements[i] for i in indices], buffer)
        whole, check = indices == self._all, self._component.check

        def set_values(values: list[float]) -> None:
            buffer[:] = values if whole else [values[index] for index in indices]
            if status := put():
                check(status, "when given its inputs")

        return set_values
