"""What a fit is made on: the nominal Model where there is one, and else the plant's FMU."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from orchestrator.compilers.rebuilds import scalars
from orchestrator.errors import InputError, suggest
from orchestrator.fitting.differences import Differences
from orchestrator.fitting.equations import equations_of
from orchestrator.fitting.logs import Log
from orchestrator.fitting.response import Response
from orchestrator.fitting.search import Unknowns
from orchestrator.fitting.shooting import Shooting
from orchestrator.fmi import Port
from orchestrator.master.system import local, owner
from orchestrator.model import Model, Variable, without_events
from orchestrator.model.writer import start_values
from orchestrator.runs.building.assembly import Assembly
from orchestrator.runs.building.plants import CompiledPlant
from orchestrator.runs.loops.nominal import Nominal
from orchestrator.runs.plugins.choice import only_loop


@dataclass(frozen=True)
class Subject:
    """A model whose parameters are to be found. All names are the study's."""

    names: list[str]
    units: list[str]
    unknowns: Unknowns
    starts: dict[str, float]
    """Of its inputs."""
    outputs: list[str]
    response: Callable[[Sequence[Log], Sequence[str]], Response]
    """From the logs, and those of the outputs that they have."""


def subject_of(
    assembly: Assembly, given: Sequence[str], loop: str | None, known_start: bool
) -> Subject:
    """Return the subject behind one loop's sensors or all, or with no loop behind the outputs."""
    study, plants = assembly.document.spec, assembly.open_system.plants.values()
    loops = list(study.loops) if loop is None else [only_loop(study, loop)]
    inputs = {name for plant in plants for name in plant.inputs}
    measured = [name for each in loops for name in study.loops[each].measure]
    measured = measured or [name for plant in plants for name in plant.outputs]
    outputs = [name for name in dict.fromkeys(measured) if name not in inputs]
    if not outputs:
        raise InputError("nothing is measured.", fix="Add a loop, or `record` what the logs hold.")
    moved = [name for each in loops for name in study.actuated_inputs(each)]
    # With no loop to say what is measured, a simple model need not have all its plant's outputs.
    nominal = Nominal(assembly.wiring, (*outputs, *moved) if loops else (), ())
    try:
        model = without_events(nominal.model())
    except InputError:
        name = nominal.names[0]
        if nominal.names[1:] or study.plants[name].nominal or name in map(owner, study.connections):
            raise
        plant = CompiledPlant.of(assembly.document, name, assembly.catalog, actual=False)
        return _of_fmu(plant, given, outputs, nominal.starts())
    free = [
        it
        for it in (*model.parameters, *model.defined)
        if it in model.parameters or it.role == "parameter"
    ]
    names = _resolved(given, (each.name for each in free if each.type == "Real"))
    if bound := [model.variable(it) for it in names if model.variable(it) not in model.parameters]:
        freed = _freed(assembly, model, bound)
        return subject_of(freed, given, loop, known_start)
    return _of_model(model, names, [it for it in outputs if it in model.variables], known_start)


def _freed(assembly: Assembly, model: Model, bound: Sequence[Variable]) -> Assembly:
    """A value frees a parameter from the formula that the source gives it."""
    values = {}
    for each in bound:
        table = (
            "nominal.parameters"
            if assembly.document.spec.plants[owner(each.name)].nominal
            else "parameters"
        )
        key = f"plants.{owner(each.name)}.{table}.{local(each.name)}"
        values[key] = start_values(model, each.value).item()
    document = assembly.document.with_values(values)
    if document.data == assembly.document.data:
        raise InputError(f'"{bound[0].name}" cannot be set.', fix="Fit what it is calculated from.")
    return Assembly(document, assembly.catalog)


def _of_model(model: Model, names: list[str], outputs: list[str], known_start: bool) -> Subject:
    variables = [model.variable(name) for name in names]
    starts = {each.name: each.start for each in model.inputs}
    unknowns = _unknowns(
        variables, [it.start for it in variables], [it.nominal for it in variables]
    )

    def response(logs: Sequence[Log], read: Sequence[str]) -> Response:
        equations = equations_of(model, list(starts), read, names, known_start)
        return Shooting(equations, logs, unknowns.guess)

    return Subject(names, [each.unit for each in variables], unknowns, starts, outputs, response)


def _of_fmu(
    plant: CompiledPlant, given: Sequence[str], outputs: list[str], starts: dict[str, float]
) -> Subject:
    settable = (
        f"{plant.name}.{name}"
        for name, port in plant.fmu.ports.items()
        if port.causality == "parameter" and port.type == "Real" and not plant.file.builds_in(name)
    )
    names, values = _resolved(given, settable), plant.parameters(plant.spec.parameters)
    ports = [plant.port(name) for name in names]
    scalars_given = dict(each for pair in values.items() for each in scalars(*pair))
    guesses = [float(scalars_given.get(port.name, port.start or 0.0)) for port in ports]
    unknowns = _unknowns(ports, guesses, [1.0] * len(ports))

    def response(logs: Sequence[Log], read: Sequence[str]) -> Response:
        own = ([local(name) for name in group] for group in (starts, read, names))
        inputs, shown, fitted = own
        return Differences(
            plant.fmu,
            plant.spec.interface,
            scalars_given,
            inputs,
            shown,
            fitted,
            unknowns.sizes,
            logs,
        )

    return Subject(names, [port.unit for port in ports], unknowns, starts, outputs, response)


def _resolved(given: Sequence[str], parameters: Iterable[str]) -> list[str]:
    """Return the study's names of parameters, which may be given without their plant's."""
    known, names = list(parameters), []
    for name in given:
        found = [name] if name in known else [each for each in known if local(each) == name]
        if not found:
            raise InputError(
                f'"{name}" is not a Real parameter of the model that can be set.',
                place="parameters",
                fix=suggest(name, known if "." in name else map(local, known)),
            )
        if found[1:] or found[0] in names:
            what = f"could be {' or '.join(found)}" if found[1:] else "is named twice"
            raise InputError(f'"{name}" {what}.', place="parameters", fix="Name it once, in full.")
        names += found
    return names


def _unknowns(
    declared: Sequence[Variable | Port], guesses: Sequence[float], nominals: Sequence[float]
) -> Unknowns:
    low, high = np.array([(each.minimum, each.maximum) for each in declared], dtype=float).T
    for each in (each for each in declared if each.minimum >= each.maximum):
        raise InputError(f'the min and max of "{each.name}" leave it no room.', place="parameters")
    low, high = np.where(low > -1e100, low, -np.inf), np.where(high < 1e100, high, np.inf)
    guess = np.clip(guesses, low, high)
    return Unknowns(guess, low, high, np.where(guess != 0, np.abs(guess), np.abs(nominals)))
