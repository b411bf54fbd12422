"""A Model's variables, as an FMU lists them."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import isfinite

from orchestrator.compilers.embedded.dependencies import dependencies
from orchestrator.compilers.embedded.layout import Layout
from orchestrator.compilers.fmu.blueprint import TIME, Causality, Scalar
from orchestrator.model import Variable

_CAUSALITIES: dict[str, Causality] = {
    "output": "output",
    "local": "local",
    "parameter": "calculatedParameter",
    "structural": "calculatedParameter",
}


def nominal(variable: Variable) -> float:
    """Return a variable's nominal as a positive, finite number."""
    return abs(float(variable.nominal)) if variable.nominal and isfinite(variable.nominal) else 1.0


def fmu_variables(layout: Layout) -> tuple[Scalar, ...]:
    """Return the time, the source's variables, the derivatives and the event indicators."""
    follows, starts = dependencies(layout)
    declared = [TIME, *_declared(layout)]
    taken = {each.name for each in declared}
    added = (replace(each, name=_unused(each.name, taken)) for each in _added(layout))
    return tuple(
        replace(each, depends_on=follows[each.slot], starts_from=starts[each.slot])
        for each in (*declared, *added)
    )


def _declared(layout: Layout) -> Iterator[Scalar]:
    model = layout.model
    groups: dict[str, Sequence[Variable]] = {
        "parameters": model.parameters,
        "inputs": model.inputs,
        "states": model.states,
        "outputs": layout.outputs,
        "loops": model.algebraics,
        "discretes": [each.variable for each in model.events.discretes],
        "locals": layout.locals,
    }
    settable: dict[str, Causality] = {"parameters": "parameter", "inputs": "input"}
    for group, variables in groups.items():
        for variable, slot in zip(variables, layout.slots[group], strict=True):
            yield Scalar(
                variable.name,
                slot,
                settable.get(group) or _CAUSALITIES[variable.role],
                variable.type,
                variable.start,
                discrete=group == "discretes",
                unit=variable.unit,
                description=variable.description,
                minimum=variable.minimum,
                maximum=variable.maximum,
                nominal=nominal(variable),
                difference=variable.difference,
            )


def _added(layout: Layout) -> Iterator[Scalar]:
    slots = layout.slots
    for state, at, slot in zip(
        layout.model.states, slots["states"], slots["derivatives"], strict=True
    ):
        name = _derivative_name(state.name)
        yield Scalar(name, slot, "local", unit=_per_second(state.unit), derivative_of=at)
    for number, (relation, slot) in enumerate(
        zip(layout.crossings, slots["indicators"], strict=True), start=1
    ):
        yield Scalar(f"_indicator[{number}]", slot, "local", description=relation.text)


def _derivative_name(state: str) -> str:
    if inner := re.fullmatch(r"der\((.+?)(?:,(\d+))?\)", state):
        return f"der({inner[1]},{int(inner[2] or 1) + 1})"
    return f"der({state})"


def _per_second(unit: str) -> str:
    if unit in ("degC", "degF"):  # a rate has no offset
        return "K/s" if unit == "degC" else "degRk/s"
    if seconds := re.fullmatch(r"([^/]+)/s(\d?)", unit):
        return f"{seconds[1]}/s{int(seconds[2] or 1) + 1}"
    return "" if not unit else f"({unit})/s" if "/" in unit else f"{unit}/s"


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name = f"_{name}"
    taken.add(name)
    return name
