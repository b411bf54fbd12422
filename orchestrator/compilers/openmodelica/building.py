"""Builds a plant with OpenModelica into a folder: its FMU, its flat form, and what was found."""

import json
import sys
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from orchestrator.compilers.fmu.archive import write_fmu
from orchestrator.compilers.fmu.blueprint import Blueprint
from orchestrator.compilers.openmodelica import declarations as declared
from orchestrator.compilers.openmodelica import job
from orchestrator.compilers.openmodelica.installation import require
from orchestrator.compilers.openmodelica.modifiers import modifiers
from orchestrator.compilers.openmodelica.packing import blueprint
from orchestrator.compilers.openmodelica.plant import FACTS, FLAT, FMU, Facts, Plant
from orchestrator.compilers.openmodelica.stamps import data_files
from orchestrator.compilers.openmodelica.variables import read_interface
from orchestrator.compilers.rebuilds import Values
from orchestrator.errors import InputError, RunError, ZohError
from orchestrator.model.flat import Flat
from orchestrator.sources.differences import differences
from orchestrator.sources.source import Found


def build(found: Found, values: Values, plain: Plant | None, fmi: int, folder: Path) -> None:
    """Build the class with the values in it. `plain` is its build without them, if there is one.

    A refusal is kept as well, so that a warm run starts no omc.
    """
    omc = require()
    version = omc.version
    try:
        known = declared.read_declarations(plain.flat_text() if plain else "", found.name)
        facts = _built(found, declared.checked(known, values), known, fmi, folder)
    except InputError as error:
        facts = Facts(refusal=[error.cause, error.place, error.fix])
    text = json.dumps(asdict(replace(facts, version=version)))
    (folder / FACTS).write_text(text, encoding="utf-8")


def _built(found: Found, values: Values, known: Flat, fmi: int, folder: Path) -> Facts:
    parameters, given = declared.split_inputs(known, values)
    listed = [modifiers(parameters)] if parameters else []
    files = data_files(found, values)
    with ExitStack() as scratch:
        made = job.translate(
            found, ", ".join(listed), files, scratch.enter_context(job.scratch_folder())
        )
        text, flat = made.flat, declared.read_declarations(made.flat, found.name)
        starts, fixed = declared.input_starts(flat) | given, declared.behind_attributes(flat)
        if freed := declared.freeing_modifiers(flat):
            scratch.close()
            again = scratch.enter_context(job.scratch_folder())
            made = job.translate(found, ", ".join([*listed, *freed]), files, again)
        if made.failure:
            raise _explained(made.failure, found, parameters, known)
        plan = _blueprint(found, made, flat, starts, values)
        _write(plan, folder / FMU, fmi)
    for warning in made.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    (folder / FLAT).write_text(text, encoding="utf-8")
    settable = (each for each in plan.variables if each.settable and each.name not in fixed)
    parameters_left = (each for each in flat.variables.values() if each.is_parameter)
    return Facts(
        settable={each.name: _range(each, flat) for each in settable},
        structural=[each.name for each in parameters_left if each.type != "Real"],
        files={name: str(file) for name, file in data_files(found, values, text).items()},
        starts=given,
        differences=[each.name for each in plan.variables if each.difference],
    )


def _explained(error: ZohError, found: Found, values: Values, known: Flat) -> ZohError:
    """Only omc can tell that a name is wrong: `known` lacks those of conditional components."""
    unknown = [name for name in values if f" {name.rpartition('.')[2]} not found" in error.cause]
    if unknown and "Modified element" in error.cause:
        cause = f'"{unknown[0]}" is not a parameter of {found.name}.'
        return InputError(cause, fix=declared.nearest(known, unknown[0]))
    return error


def _blueprint(
    found: Found, made: job.Translation, flat: Flat, starts: dict[str, float], values: Values
) -> Blueprint:
    interface = read_interface(made.sources.parent / "modelDescription.xml", starts)
    variables = declared.as_declared(interface.variables, flat, interface.exchange.states)
    marked = differences(found)
    variables = [replace(each, difference=marked(each.name)) for each in variables]
    interface = replace(interface, variables=tuple(variables))
    try:
        return blueprint(found, made, interface, data_files(found, values, made.flat), require())
    except FileNotFoundError as error:
        raise RunError(
            f"this OpenModelica lacks {error.filename}; zoh needs version 1.26 or later.",
            fix="Run `zoh install openmodelica`.",
        ) from error


def _write(plan: Blueprint, target: Path, fmi: int) -> None:
    try:
        write_fmu(plan, target, fmi=fmi)
    except ZohError as error:
        error.place = error.place or plan.name
        error.fix = f"If the model has external C, check its `Include` and `Library`. {error.fix}"
        raise


def _range(variable: Any, flat: Flat) -> tuple[str, float, float]:
    found = flat.variables.get(variable.name)
    if found and found.literals:
        return variable.type, 1, len(found.literals)
    return variable.type, variable.minimum, variable.maximum
