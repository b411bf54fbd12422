"""Checks the tasks of a study against its compiled plants."""

from orchestrator.errors import InputError, located, suggest
from orchestrator.master.dead_time import split
from orchestrator.master.grid import whole_ratio
from orchestrator.master.system import local, owner
from orchestrator.runs.building.wiring import Wiring
from orchestrator.runs.loops.forecasts import named_signals
from orchestrator.runs.loops.scoring import costed_variables, kpi_variables
from orchestrator.runs.loops.stand_ins import identified_model, stand_in_model


def scored_variables(wiring: Wiring) -> list[str]:
    """Return the plant variables that tasks and KPIs are scored on, having checked the tasks."""
    named_signals(wiring)
    _check_stand_ins(wiring)
    variables = kpi_variables(wiring)
    for loop in wiring.document.spec.loops:
        variables += concerns(wiring, loop)
        _check_delays(wiring, loop)
    return variables


def concerns(wiring: Wiring, loop: str) -> list[str]:
    """Return the plant variables that have a setpoint, a limit, a forecast or a cost in a loop."""
    study = wiring.document.spec
    spec = study.loops[loop]
    tables = {
        "setpoints": list(spec.setpoints),
        "limits": [name for name in spec.limits if not study.driven_setpoint(name)],
        "forecast": [name for name, given in spec.forecast.items() if given is not False],
    }
    for key, names in tables.items():
        for name in names:
            with located(f"loops.{loop}.{key}"):
                _check_concern(wiring, loop, key, name)
    stated = [name for names in tables.values() for name in names]
    return list(dict.fromkeys(stated + costed_variables(wiring, loop)))


def _check_concern(wiring: Wiring, loop: str, key: str, name: str) -> None:
    study = wiring.document.spec
    spec, causality = study.loops[loop], wiring.port(name).causality
    if key == "forecast":
        if name not in wiring.plants[owner(name)].input_starts({}):
            raise InputError(
                f'"{name}" is no input, so the controllers predict it with their model.',
                fix="Forecast the inputs that disturb the plant.",
            )
    elif name not in (*spec.measure, *spec.actuate, *study.connections) and causality in (
        "input",
        "parameter",
    ):
        raise InputError(
            f'the loop neither measures nor moves the {causality} "{name}".',
            fix=f"{suggest(name, spec.actuate)} Or add it to `actuate`.".strip(),
        )


def _check_delays(wiring: Wiring, loop: str) -> None:
    grid, study = wiring.grid, wiring.document.spec
    own_steps = {
        name: plant.step
        for name, plant in study.plants.items()
        if plant.step and whole_ratio(plant.step, grid.step) != 1
    }
    for name, delay in study.loops[loop].delay.items():
        steps = [grid.step] if own_steps and split(delay, grid)[1] else []
        if name in study.actuated_inputs(loop) and own_steps.get(owner(name), 0) > grid.step:
            steps = [own_steps[owner(name)]]
        if delay and steps and not whole_ratio(delay, steps[0]):
            raise InputError(
                f"{delay:g} s would end within a step, and a plant with a `step` of its own "
                "cannot be stopped there.",
                place=f"loops.{loop}.delay.{name}",
                fix=f"Make it a multiple of {steps[0]:g}, or remove the plant's `step`.",
            )


def _check_stand_ins(wiring: Wiring) -> None:
    study = wiring.document.spec
    for name, plant in study.plants.items():
        if plant.nominal is None:
            continue
        if plant.nominal.is_identified:
            identified_model(wiring, name, plant.nominal)
            parameters = []
        else:
            model = stand_in_model(wiring, name, plant.nominal)
            parameters = [each.name for each in model.parameters if each.type == "Real"]
        for uncertain in (each for each in study.uncertain if owner(each) == name):
            if local(uncertain) not in parameters:
                raise InputError(
                    f'"{uncertain}" is not a Real parameter of the nominal model.',
                    place="uncertain",
                    fix=suggest(uncertain, [f"{name}.{each}" for each in parameters]),
                )
