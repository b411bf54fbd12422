"""Moves values between an FMU's typed variables and zoh's buffers of doubles."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from ctypes import Array, c_double
from typing import Any

from orchestrator.errors import InputError, RunError
from orchestrator.fmi.binding.component import Call, Component
from orchestrator.fmi.description import Element, Variable
from orchestrator.fmi.values import Scalar, Setting, signal, stored

_EXACT_INTEGERS = 2**53


class _Batch:
    """Scalars of one kind, and a buffer for the whole of the variables that they belong to."""

    def __init__(self, component: Component, members: Sequence[tuple[int, Element]]) -> None:
        self.kind = members[0][1].variable.kind
        variables = {element.variable.reference: element.variable for _, element in members}
        firsts, total = {}, 0
        for reference, variable in variables.items():
            firsts[reference] = total
            total += variable.size
        self.slots = [
            (position, firsts[element.variable.reference] + element.offset, element)
            for position, element in members
        ]
        """For each scalar: its place in the caller's list, its place in `values`, and itself."""
        self.values = (component.types[self.kind] * total)()
        self.whole = len({slot for _, slot, _ in self.slots}) == total
        self.get = component.access(f"Get{self.kind}", list(variables), self.values)
        self.set = component.access(f"Set{self.kind}", list(variables), self.values)


def _batches(component: Component, elements: Sequence[Element]) -> list[_Batch]:
    kinds = defaultdict(list)
    for position, element in enumerate(elements):
        kinds[element.variable.kind].append((position, element))
    return [_Batch(component, members) for members in kinds.values()]


def _bare(
    component: Component, verb: str, elements: Sequence[Element], buffer: "Array[c_double]"
) -> Call | None:
    """Return the FMU's own function on the buffer, if that holds whole variables of doubles."""
    if not elements:
        return int  # returns 0; some FMUs refuse an empty list
    variables: list[Variable] = [element.variable for element in elements if element.offset == 0]
    wanted = [(element.variable.reference, element.offset) for element in elements]
    whole = [(each.reference, offset) for each in variables for offset in range(each.size)]
    plain = all(component.types[each.kind] is c_double and not each.negated for each in variables)
    if wanted != whole or not plain:
        return None
    used = (c_double * len(elements)).from_buffer(buffer)
    references = [variable.reference for variable in variables]
    return component.access(verb + variables[0].kind, references, used)


def reader(component: Component, elements: Sequence[Element], into: "Array[c_double]") -> Call:
    """Return a call that copies numeric variables into the buffer."""
    if bare := _bare(component, "Get", elements, into):
        return bare
    plan = [
        (batch.get, batch.values, batch.slots, _widening(component, batch.kind))
        for batch in _batches(component, elements)
    ]
    negated = [(index, each) for index, each in enumerate(elements) if each.variable.negated]

    def read() -> int:
        worst = 0
        for get, values, slots, widen in plan:
            if status := get():
                worst = max(worst, status)
            for position, slot, element in slots:
                into[position] = widen(values[slot], element) if widen else values[slot]
        for position, element in negated:
            into[position] = stored(element, into[position])
        return worst

    return read


def _widening(component: Component, kind: str) -> Callable[[int, Element], float] | None:
    """Return what turns a value into a double, where plain assignment would not do."""

    def long_integer(value: int, element: Element) -> float:
        if abs(value) > _EXACT_INTEGERS and float(value) != value:
            component.log.warn(f'"{element.port.name}" is beyond 2^53, and is rounded.')
        return value

    if kind == "Boolean":
        return lambda value, _: value != 0  # in FMI 2 it is a C int, and may be any number
    return long_integer if kind.endswith("Int64") else None


def writer(component: Component, elements: Sequence[Element], out_of: "Array[c_double]") -> Call:
    """Return a call that sets numeric inputs from the buffer, and raises if one does not fit."""
    if bare := _bare(component, "Set", elements, out_of):
        return bare
    batches = _batches(component, elements)

    def write() -> int:
        worst = 0
        for batch in batches:
            if not batch.whole:  # an array is set as a whole, and its other elements must stay
                worst = max(worst, batch.get())
            values, exact = batch.values, component.types[batch.kind] is c_double
            for position, slot, element in batch.slots:
                value = out_of[position] if exact else _narrowed(element, out_of[position])
                values[slot] = stored(element, value)
            worst = max(worst, batch.set())
        return worst

    return write


def _narrowed(element: Element, value: float) -> Scalar:
    try:
        return signal(element, value)
    except InputError as error:
        fix = error.fix or "Change the signal, connection or controller that drives it."
        raise RunError(f"the input {error.cause}", fix=fix) from None


def assign(component: Component, settings: Sequence[Setting]) -> None:
    """Set variables of any type, once."""
    for batch in _batches(component, [element for element, _ in settings]):
        names = ", ".join(element.port.name for _, _, element in batch.slots[:5])
        if not batch.whole:
            component.check(batch.get(), f"when asked for the rest of {names}")
            if batch.kind == "String":  # copied, since the FMU's own strings do not outlive a set
                batch.values[:] = batch.values[:]
        for position, slot, _ in batch.slots:
            value = stored(*settings[position])
            batch.values[slot] = value.encode() if isinstance(value, str) else value
        component.check(batch.set(), f"when given {names}")


def fetch(component: Component, elements: Sequence[Element]) -> list[Any]:
    """Return the values of variables of any type; None for those that the FMU does not tell."""
    found: list[Any] = [None] * len(elements)
    for batch in _batches(component, elements):
        if batch.get() == 0:
            for position, slot, element in batch.slots:
                value = stored(element, batch.values[slot])
                found[position] = value.decode(errors="replace") if type(value) is bytes else value
    return found
