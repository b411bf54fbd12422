"""A plant's `nominal` model, in the plant's own names and units."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

from orchestrator.errors import InputError, located, suggest
from orchestrator.fmi import conversion
from orchestrator.master.system import local, owner
from orchestrator.runs.building.plants import CompiledPlant
from orchestrator.runs.building.wiring import Wiring
from orchestrator.study.schema import NominalSpec

if TYPE_CHECKING:
    from orchestrator.analysis import LinearModel
    from orchestrator.model import Model


def stand_in_model(wiring: Wiring, name: str, spec: NominalSpec) -> "Model":
    """Return the Model that stands for a plant, with no `plant.` before its names."""
    if spec.is_identified:
        from orchestrator.analysis.equations import linear_equations

        return linear_equations(identified_model(wiring, name, spec), name)
    with located(f"plants.{name}.nominal"):
        model = wiring.catalog.model(wiring.document, spec.as_plant())
        plant = wiring.plants[name]
        _check_ports(plant, spec.ports, list(model.variables))
        return _adapted(model, plant, spec.ports)


def identified_model(wiring: Wiring, name: str, spec: NominalSpec) -> "LinearModel":
    """Return the linear model that stands for a plant, with no `plant.` before its names."""
    from orchestrator.analysis import load_linear

    plant = wiring.plants[name]
    with located(f"plants.{name}.nominal"):
        model = load_linear(wiring.document.locate(spec.source or ""))
        signals = [*model.inputs, *model.outputs]
        # The study that it was identified in may have had another name for the plant.
        short = {each: each.partition(".")[2] or each for each in signals}
        if len(set(short.values())) < len(short):
            short = {each: each.removeprefix(f"{name}.") for each in signals}
        _check_ports(plant, spec.ports, [*short, *short.values()])
        ours = {short.get(theirs, theirs): own for own, theirs in spec.ports.items()}

    def renamed(names: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(ours.get(short[each], short[each]) for each in names)

    return replace(model, inputs=renamed(model.inputs), outputs=renamed(model.outputs))


def only_believed(wiring: Wiring) -> list[str]:
    """Return the uncertain parameters that a nominal model has, and its plant has not."""
    return [
        name
        for name in wiring.document.spec.uncertain
        if (plant := wiring.plants[owner(name)]).spec.nominal
        and getattr(plant.fmu.ports.get(local(name)), "causality", "")
        not in ("parameter", "calculated")
    ]


def _check_ports(plant: CompiledPlant, ports: Mapping[str, str], known: list[str]) -> None:
    for own, theirs in ports.items():
        with located("ports"):
            if own not in plant.fmu.ports and own in known and theirs in plant.fmu.ports:
                raise InputError(
                    "this entry is the wrong way round.", fix=f'Write "{theirs}" = "{own}".'
                )
            if plant.port(f"{plant.name}.{own}").causality == "parameter":
                raise InputError(
                    f'"{own}" is a parameter, and only signals are matched.',
                    fix="Give the nominal model's own value in its `parameters`.",
                )
            if theirs not in known:
                raise InputError(
                    f'"{theirs}" is not a variable of the nominal model.',
                    fix=suggest(theirs, known),
                )


def _adapted(model: "Model", plant: CompiledPlant, ports: Mapping[str, str]) -> "Model":
    """Return the model with a variable for each of the plant's that it has a match for."""
    from casadi import SX

    from orchestrator.model.expressions import substituted
    from orchestrator.model.model import Variable

    own_ports, inputs = plant.fmu.ports, {each.name for each in model.inputs}
    signals = [name for name, port in own_ports.items() if port.causality != "parameter"]
    matches = {name: name for name in signals if name not in ports.values()} | dict(ports)
    new_inputs, new_outputs = [], []
    ties: dict[str, SX] = {}
    for own, theirs in matches.items():
        port, variable = own_ports[own], model.variables.get(theirs)
        if variable is None:
            continue
        try:
            factor, offset = conversion(
                variable.unit, port.unit, None, plant.fmu, difference=port.difference
            )
        except InputError as error:
            if own not in ports and port.causality not in ("input", "output"):
                continue  # inner variables that share a name by chance
            error.place = f'the nominal "{theirs}" for "{own}"'
            raise
        if own == theirs and (factor, offset) == (1, 0):
            continue
        start = factor * variable.start + offset
        if port.causality == "input" and theirs in inputs - ties.keys():
            new_inputs.append(Variable(own, SX.sym(own), start, variable.type, port.unit))
            ties[theirs] = (new_inputs[-1].value - offset) / factor
        else:
            value = factor * variable.value + offset
            new_outputs.append(Variable(own, value, start, variable.type, port.unit, role="output"))

    taken = {each.name for each in (*new_inputs, *new_outputs)}

    def aside(group: tuple[Variable, ...]) -> tuple[Variable, ...]:
        return tuple(
            replace(it, name=f"nominal.{it.name}") if it.name in taken else it for it in group
        )

    tied = tuple(each for each in model.inputs if each.name in ties)
    adapted = replace(
        model,
        inputs=(*aside(tuple(it for it in model.inputs if it.name not in ties)), *new_inputs),
        parameters=aside(model.parameters),
        states=aside(model.states),
        algebraics=aside(model.algebraics),
        defined=(*aside((*model.defined, *tied)), *new_outputs),
    )
    return substituted(adapted, [(each.value, ties[each.name]) for each in tied])
